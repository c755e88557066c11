"""What the pages share: their shell and style, their words, and the way that data is put into them."""
