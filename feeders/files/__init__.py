"""From bytes to typed cells: archives, encodings, separators, numbers and times."""
