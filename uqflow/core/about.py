"""What the user calls a study, and says of it."""

from typing import TypedDict

from uqflow.errors import UQFlowError


class About(TypedDict):
    title: str
    description: str


def check_about(title: object, description: object) -> About:
    for key, text in (("title", title), ("description", description)):
        if not isinstance(text, str):
            raise UQFlowError(f'{key}: give a text in "quotes", not {text!r}')
    return About(title=" ".join(str(title).split()), description=str(description).strip())
