"""The nested logit of demand for differentiated products."""
