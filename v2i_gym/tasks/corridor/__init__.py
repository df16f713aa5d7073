"""Several cells end to end along one road. They share a band, and so interfere with each other."""
