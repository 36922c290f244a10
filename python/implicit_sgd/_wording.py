"""The native layer's messages name options as the command does. These are the same in Python's words."""

import re

from . import _keywords

_SETS = (_keywords.Fitting, _keywords.Tracing, _keywords.Predicting, _keywords.Averaging, _keywords.Checking)
_PARAMETERS = ("formula", "resume", "save", "plot", "plot_kind", "at", "fitted", "threads")
_KEYWORDS = {name.rstrip("_"): name for own in _SETS for name in own.__annotations__} | {
    **{name: name for name in _PARAMETERS},
    "lambda": "lambda_",
    "plot_term": "terms",
}

_CHOICES = "interval|link|method|model|quotes|rate|scale|se|type"
"""A message may give one of these flags with its value, as in `--se hac`."""

_GOES_ON = "and|belongs|cannot|does|goes|is|needs|or|says|takes|with"
"""After such a flag, these words are the sentence's and no value."""

_FLAG = re.compile(
    rf"(?<![^\s(])--(?:(?P<choice>{_CHOICES}) (?!(?:{_GOES_ON})\b)(?P<value>[a-z][\w-]*)|(?P<flag>[a-z][\w-]*))"
)


def in_keywords(message: str) -> str:
    """With `se="hac"` for `--se hac`, and so on. What is no flag of ours, such as a user's text, stays as it is."""

    def keyword(found: re.Match[str]) -> str:
        if found["choice"]:
            return f'{found["choice"]}="{found["value"]}"'
        name = _KEYWORDS.get(found["flag"].replace("-", "_"))
        return f"`{name}`" if name else found[0]

    if unknown := re.fullmatch(r"there is no option --(.*)", message):
        return f"there is no keyword `{unknown[1].replace('-', '_')}`"
    return _FLAG.sub(keyword, message).replace("`sgd path`", "`path`")
