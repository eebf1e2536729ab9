"""An ordinary odeint script, made fittable by its `simulate` function. Fit it with examples/odeint_sir.toml."""

from scipy.integrate import odeint


def slopes(y, t, beta, gamma, population):
    susceptible, infectious, _ = y
    infections = beta * susceptible * infectious / population
    return [-infections, infections - gamma * infectious, infections]


def simulate(parameters, times):
    """`times` starts at day 0. Return a value for each time under each name, and R0 if you know it."""
    beta, gamma, population = parameters["beta"], parameters["gamma"], parameters["N"]
    susceptible, infectious, infected = odeint(slopes, [population - 1, 1, 0], times, (beta, gamma, population)).T
    return {"S": susceptible, "I": infectious, "infected": infected, "R0": beta / gamma}


# Optional defaults. A job can fix or free any name, listed here or not.
simulate.parameters = {"N": 763, "beta": 1.5, "gamma": 0.5}
