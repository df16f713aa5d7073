"""What the pictures of all tasks are made with. Pillow and pygame are imported only once an environment renders."""
