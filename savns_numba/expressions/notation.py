"""From the notation of NumPy, MATLAB and textbooks to Python's."""

import re
import unicodedata
from collections.abc import Container

from ..errors import InputError

_TYPESET = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "·": "*",
        "⋅": "*",
        "∗": "*",
        "×": "*",
        "÷": "/",
        "π": " pi ",
        "\u200b": "",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "{": "(",
        "}": ")",
        "√": " sqrt",
        "½": "(1/2)",
        "¼": "(1/4)",
    }
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_TOKENS = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|//|[<>=!~]=|&&|\|\||\.[*/^]|\S")
_OPERATORS = {"^": "**", ".^": "**", ".*": "*", "./": "/", "~=": "!=", "~": "not"}
_OPERATORS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}  # As loosely bound as in MATLAB.
_KEYWORDS = ("if", "else", "and", "or", "not")


def normal_form(name: str) -> str:
    """A name as Python reads it, in which two forms of a letter, such as ε and ϵ, are equal."""
    return unicodedata.normalize("NFKC", name)


def _bars_as_abs(text: str) -> str:
    """The text with |u| as abs(u), wherever the first bar stands where a value is expected."""
    pattern = r"(^|[-+*/^(,<>=]\s*)\|([^|]+)\|"
    while (shorter := re.sub(pattern, r"\1abs(\2)", text.strip(), count=1)) != text.strip():
        text = shorter
    return text


def _is_name(token: str) -> bool:
    return token.isidentifier() and token not in _KEYWORDS


def to_python(text: str, functions: Container[str]) -> str:
    """An expression in Python's syntax. Multiplication signs may be left out of it, as in 2πx."""
    plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)} ", text)
    plain = re.sub(r"\b(?:np|numpy|math)\.(?=[a-z])", "", plain.translate(_TYPESET))
    if "√" in text:
        plain = re.sub(rf"\bsqrt\s*({_NUMBER}|[a-z]+\b(?!\())", r"sqrt(\1)", plain)
    tokens = [_OPERATORS.get(token, token) for token in _TOKENS.findall(_bars_as_abs(plain))]
    out: list[str] = []
    after_division, powers = [False], [""]  # By depth of brackets.
    while tokens:
        token, last, power = tokens.pop(0), out[-1] if out else "", ""
        is_function = _is_name(last) and last.lower() in functions
        if is_function and token == "**" and tokens[1:2] == ["("] and tokens[0].isdecimal():
            power, token = f"** {tokens.pop(0)}", tokens.pop(0)  # sin^2(x)
        if is_function and token != "(":
            raise InputError(f"in {text!r}, put the argument of {last} in brackets, as {last}(x)^2")
        ends_value = (last[-1:].isdecimal() and not _is_name(last)) or last.endswith((")", "."))
        # A longer unknown name before a bracket is a misspelt function, and not a factor.
        is_factor = _is_name(last) and (token != "(" or last in ("pi", *"uvxytk"))
        if (ends_value or is_factor) and (_is_name(token) or token == "("):
            if after_division[-1]:
                raise InputError(f"{text!r} is ambiguous after its /; add brackets or a *")
            out.append("*")
        if token == "(":
            after_division.append(False)
            powers.append(power)
        elif token == ")" and len(powers) > 1:
            after_division.pop()
            token += f" {powers.pop()}".rstrip()
        elif token in ("/", "*", "+", ",") or (token == "-" and last not in ("/", "**")):
            after_division[-1] = token == "/"
        out.append(token)
    return " ".join(out)
