"""What a browser session holds, and its work in the background."""
