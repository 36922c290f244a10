"""A fit as a notebook shows it."""

from html import escape
from typing import Any

MAX_LINES = 200

HEADINGS = {
    "estimate": "Estimate",
    "std_error": "Std. Error",
    "statistic": "Statistic",
    "p_value": "p-value",
    "conf_low": "Lower",
    "conf_high": "Upper",
    "hazard_ratio": "Hazard ratio",
}


def fit_html(results: dict[str, Any], text: str) -> str:
    """The coefficients of the JSON, the warnings, and the whole text folded away."""
    terms = results["coefficients"]
    fields = [field for field in HEADINGS if any(term.get(field) is not None for term in terms)]
    caption = [results["formula"], f"{results['model']}, {results['rows']} rows", results["message"]]
    header = "".join(f"<th>{HEADINGS[field]}</th>" for field in fields)
    lines = [
        f"<tr><th>{_text(term['name'])}</th>{''.join(_cell(term.get(field)) for field in fields)}</tr>"
        for term in terms[:MAX_LINES]
    ]
    notes = [f"... and {len(terms) - MAX_LINES} more terms"] if len(terms) > MAX_LINES else []
    notes += [f"Standard deviation of {own['name']}: {own['sd']:.5g}" for own in results.get("variances", [])]
    correlations = [own for own in results.get("correlations", []) if own["value"] is not None]
    notes += [f"Correlation of {own['name']}: {own['value']:.3f}" for own in correlations]
    notes += [f"Warning: {warning}" for warning in results["warnings"]]
    return (
        f"<table><caption>{_text('; '.join(filter(None, caption)))}</caption>"
        f"<thead><tr><th></th>{header}</tr></thead><tbody>{''.join(lines)}</tbody></table>"
        + "".join(f"<p>{_text(note)}</p>" for note in notes)
        + f"<details><summary>Summary</summary>{preformatted(text)}</details>"
    )


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def _text(text: str) -> str:
    """A notebook would typeset what stands between dollar signs, unless they are in separate elements."""
    return escape(text).replace("$", "<span>$</span>")


def _cell(value: float | None) -> str:
    return "<td>-</td>" if value is None else f"<td>{value:.5g}</td>"
