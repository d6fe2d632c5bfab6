"""The results of Farah et al., arXiv 1810.08078, computed anew."""
