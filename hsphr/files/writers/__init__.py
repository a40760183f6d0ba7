"""One module a format, each with `write(contents, path)`. None holds the whole field."""
