"""A distribution from the text that describes it, such as `normal(mean=30, std=8)`."""

import ast
import math
import re
from typing import Any

from uqflow.errors import UQFlowError
from uqflow.inputs.distributions import make_law
from uqflow.inputs.marginal import Marginal


def parse_law(text: str) -> Marginal | None:
    """None where the text does not fix the law, as for data or for a class of the user's own."""
    try:
        if cut := re.fullmatch(r"(.*) truncated to (\[[^\]]*\])", text, re.DOTALL):
            whole, ends = parse_law(cut[1]), _value(ast.parse(cut[2], mode="eval").body)
            law = whole and make_law(whole, {"truncate": ends})
        elif fitted := re.fullmatch(r"(.*) fitted to [\d,]+ values #\w+", text):
            if law := parse_law(fitted[1]):
                law.text = text
        elif isinstance(call := ast.parse(text, mode="eval").body, ast.Call):
            parameters = {str(each.arg): _value(each.value) for each in call.keywords}
            law = make_law(ast.unparse(call.func), parameters)
        else:
            return None
    except (SyntaxError, ValueError, UQFlowError):
        return None
    return law if law and law.describe() == text else None


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.List):
        return [_value(each) for each in node.elts]
    return {"inf": math.inf, "-inf": -math.inf}.get(ast.unparse(node)) or ast.literal_eval(node)
