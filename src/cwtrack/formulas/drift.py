"""The longest segment that a signal allows (Sun et al. 2018, arXiv:1710.00460, sections III and V A)."""

from cwtrack.formulas.braking import xi
from cwtrack.formulas.metric import fdot_step
from cwtrack.formulas.values import Values, require_positive


def t_drift_from_fdot(fdot: Values) -> Values:
    """Return the t_drift (s) in which ``fdot`` (Hz/s, either sign) moves the frequency by one bin.

    t_drift = (2 abs(fdot))^(-1/2) (equation 27).

    >>> print(f"{t_drift_from_fdot(-3e-8):.0f}")
    4082
    """
    require_positive(**{"|fdot|": abs(fdot)})
    return (2 * abs(fdot)) ** -0.5


def t_drift_from_fddot(fddot: Values, mismatch: float = 0.2) -> Values:
    """Return the t_drift (s) in which ``fddot`` (Hz/s^2, either sign) moves fdot by one `fdot_step`.

    It solves abs(fddot) t_drift = fdot_step(t_drift), the limit of equation 34.

    >>> print(f"{t_drift_from_fddot(3e-17) / 3600:.0f} h")
    140 h
    """
    require_positive(**{"|fddot|": abs(fddot)})
    return (fdot_step(1.0, mismatch) / abs(fddot)) ** (1 / 3)


def t_drift_from_birth(
    frequency: Values, birth_frequency: Values, age: Values, braking_index: float = 3
) -> Values:
    """Return t_drift (s) for a star slowed from ``birth_frequency`` to ``frequency`` (Hz) in ``age`` (s).

    t_drift = (2 xi f / age)^(-1/2), from equations 27 and 44. Equation C3 is the case of braking index 3.

    >>> print(f"{t_drift_from_birth(150, 300, 1e10):.0f}")
    9428
    """
    require_positive(age=age)
    return t_drift_from_fdot(frequency * xi(frequency, birth_frequency, braking_index) / age)


def t_drift_from_timing_noise(sigma: Values) -> Values:
    """Return the t_drift (s) in which a random walk in frequency moves by one bin, root mean square.

    The walk spreads as ``sigma * sqrt(t)``, with ``sigma`` in Hz/s^(1/2). That equals 1 / (2 t) at
    t = (2 sigma)^(-2/3). For a star that also spins down, take the shorter of this and `t_drift_from_fdot`.

    >>> print(f"{t_drift_from_timing_noise(6.5e-9) / 3600:.0f} h")
    50 h
    """
    require_positive(sigma=sigma)
    return (2 * sigma) ** (-2 / 3)
