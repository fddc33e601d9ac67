"""Cai's Direct Method for systems with delays: Algorithms 5 and 6."""

from collections.abc import Iterator

from des_chem.engines.methods.system import System, Time


def cai_direct(system: System) -> Iterator[Time]:
    """The direct method, with one random number spent across the completions that come first.

    Until the next initiation, a_0 is a step function that changes at the stored times T_1 ≤ T_2 ≤ ….
    With T_0 = 0 and A_i = Σ_{j<i} a_0(T_j)(T_{j+1} − T_j), P(Δ > T_i) = exp(−A_i). So for
    E = −ln(1 − r_1), Δ lies in the step with A_i ≤ E < A_{i+1}, and Δ = T_i + (E − A_i)/a_0(T_i).

    As printed, Algorithm 5 leaves its loop with a_t = A_{i+2} for that i, while its formula for Δ needs
    A_{i+1}. Here `gap` is E − A_i itself, so there is no index to step back.
    """
    propensities, completions = system.propensities, system.completions
    when, which = system.two_streams()
    while True:
        gap = when()
        while True:
            total = sum(propensities)
            time = system.after(gap, total)
            if time < completions[0][0]:
                break
            gap = max(0.0, gap - total * system.until(completions[0][0]))
            yield completions[0][0]
            system.complete()
        yield time
        system.fire(system.choose(propensities, which))
