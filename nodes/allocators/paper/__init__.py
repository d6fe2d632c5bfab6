"""The methods of Farah, Kilzi, Abdel Nour and Douillard (arXiv 1810.08078). Start at `methods`.

Equations go by the paper's LaTeX labels. Rates are in nats a subcarrier use. A link's *floor* is the noise
power times the SNR gap over its gain, so that a power P carries ln(1 + P / floor).
"""
