"""The methods of Farah, Kilzi, Abdel Nour and Douillard (arXiv 1810.08078). Start reading at `methods`.

Equations are cited by their LaTeX labels in the paper's source, such as (waterdrop). These terms are used throughout:

    k, n        A user and a subcarrier.
    layer       One user's signal on one subcarrier. A subcarrier has a first user, and may have a second.
    nats        A rate in nats a symbol: bit/s times ln 2, divided by the subcarrier's width.
    floor       The noise power times the SNR gap, divided by a link's gain. A power P carries ln(1 + P / floor) nats.
    waterline   The paper's w_k. On a user's waterfilled layers, P = waterline - floor.
    rho         The least saving of power for which a user is given another layer.
"""
