"""The methods of Farah, Kilzi, Abdel Nour and Douillard (arXiv 1810.08078). Start reading at `methods`.

Equations are cited by their LaTeX labels in the paper's source, such as (waterdrop). These terms are used throughout:

    k, n        A user and a subcarrier.
    layer       One user's signal on one subcarrier. A subcarrier has a first user, and may have a second.
    nats        A rate in nats per symbol: bit/s times ln 2, divided by the subcarrier's width.
    floor       The noise power times the SNR gap, divided by a link's gain. A power P carries ln(1 + P / floor) nats.
    waterline   The paper's w_k. On a user's waterfilled layers, P = waterline - floor.
    rho         The least saving of power for which a user is given another layer.
    sole        A subcarrier that has one user only.

Where the paper is silent or misprinted, the code does this. `gab` is the gain to user a from the RRH of user b.

    The gain condition for mutual SIC prints one gain twice. It is taken as g11 g22 <= g12 g21.
    That condition neglects noise. So once the powers are chosen, the two exact rate conditions must hold too.
    The margin mu shrinks the window of mutual SIC on each side. A pair whose window is empty is skipped.
    OPAd's equation lacks a division by a cross gain. It is derived anew in `adjustment`.
    In SOPAd, rho applies to the saving by DPA. If the adjusted powers break a rule, those of DPA stand.
    A candidate is skipped if a waterline would sink below a subcarrier's floor.
    A user with no sole subcarrier left cannot become a second user. On its last one, its rate is fixed.
    Algorithm 1 picks from all users. Here it picks from those who are still in U_p.
    Appendix C's powers are taken as P1 = (a - 1) noise / h1 and P2 = (b - 1) (P1 + noise / h2).
"""
