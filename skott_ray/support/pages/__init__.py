"""What the HTML pages share: their shell and style, the embedding of data, and the formatting of names and numbers."""
