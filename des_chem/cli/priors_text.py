"""The priors that `--prior` gives, such as `lognorm(1, scale=5)`. Nothing in the text is run."""

import ast
from typing import Any

from des_chem.errors import ModelError, suggest


def prior_from(name: str, text: str) -> Any:
    from scipy import stats

    malformed = ModelError(
        f"--prior gives {name!r} as {text!r}. Write a scipy.stats distribution with plain numbers, as in "
        f"'{name}=lognorm(1, scale=5)'."
    )
    try:
        call = ast.parse(text.strip().removeprefix("scipy.").removeprefix("stats."), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise malformed
        arguments = [float(ast.literal_eval(argument)) for argument in call.args]
        keywords = {str(keyword.arg): float(ast.literal_eval(keyword.value)) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, OverflowError):
        raise malformed from None
    kinds = stats.rv_continuous, stats.rv_discrete
    families = {own: family for own, family in vars(stats).items() if isinstance(family, kinds)}
    if (family := families.get(call.func.id)) is None:
        hint = suggest(call.func.id, families)
        raise ModelError(f"--prior names {call.func.id!r}, which is no distribution of scipy.stats. {hint}")
    try:
        return family(*arguments, **keywords)
    except TypeError:
        takes = ", ".join(filter(None, [family.shapes, "loc=0", "scale=1" * isinstance(family, kinds[0])]))
        raise ModelError(f"--prior gives {name!r} as {text!r}. Call it as {call.func.id}({takes}).") from None
