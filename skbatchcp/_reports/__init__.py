"""The layout of text, HTML and plots, and the words of guarantees."""
