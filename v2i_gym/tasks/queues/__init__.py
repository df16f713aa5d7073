"""One cell whose vehicles' packets wait in queues, so that an action changes the future."""
