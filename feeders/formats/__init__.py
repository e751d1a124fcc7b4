"""One reader for each layout of data; all of them work on the cells of `feeders.files`."""
