"""Given the prices, the best ways to use each subcarrier with one or two layers.

An option is one choice of a subcarrier's users, RRHs and cancellations. Its Lagrangian is

    the sum over its layers of (mu[user] * rate - weight[rrh] * power).

Nothing here looks at the demands or the caps. `best.best_options` gives each subcarrier's best option, and `scan.scan`
the runners-up too.
"""
