"""The ways to spell each token, as typed or as pasted from a PDF, LaTeX or a program.

A new spelling often needs a rule in `ambiguity`, to refuse text that it makes doubtful.
"""

import re
import unicodedata

_SMALL_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_SMALL_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψω", _SMALL_GREEK_NAMES.split(), strict=True))
_CAPITAL_GREEK = {letter: _SMALL_GREEK[letter.lower()].title() for letter in "ΓΔΘΛΣΦΨΩ"}
GREEK_NAMES = _SMALL_GREEK | _CAPITAL_GREEK
_GREEK_VARIANTS = ["varepsilon", "vartheta", "varphi", "varrho"]

# Each plain character, and those that are read as it.
_LOOKALIKES = {
    "-": "−–‐‑‒",
    "*": "·⋅∙•×∗",
    "/": "÷⁄∕",
    "^": "ˆ",
    "≤": "⩽≦",
    "≥": "⩾≧",
    " ": "\u200b\ufeff\u2062",
}
_PLAIN = {other: plain for plain, others in _LOOKALIKES.items() for other in others}
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED_DIGITS = "₀₁₂₃₄₅₆₇₈₉"
_FRACTIONS = "¼½¾⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"

# Each kind of token, and its other spellings.
_KINDS = {
    "^": "** .^",
    "*": r".* \cdot \times \ast",
    "/": r"./ \div",
    "<=": r"≤ \le \leq \leqslant \leqq",
    ">=": r"≥ \ge \geq \geqslant \geqq",
    "<": r"\lt",
    ">": r"\gt",
    "=": "==",
    "!=": r"≠ \ne \neq",
    "and": r"& && ∧ ; \\ \land \wedge",
    "or": r"|| ∨ \lor \vee",
    "in": r"∈ \in",
    "{": r"\{ \lbrace",
    "}": r"\} \rbrace",
    "[": r"\lbrack",
    "]": r"\rbrack",
    "|": r"\vert \lvert \rvert",
    "sqrt": r"Sqrt √ \sqrt",
    "cbrt": "∛",
    "abs": "Abs",
    "min": r"Min \min",
    "max": r"Max \max",
    "frac": r"\frac \dfrac \tfrac",
    "pi": r"Pi π \pi",
}
KIND_OF = {word: kind for kind, words in _KINDS.items() for word in (kind, *words.split())}

# The parts of the pattern of one token. Each is a verbose regular expression.
_WORD_START = "(?<![A-Za-z])"
_WORD_END = "(?![A-Za-z])"
_GREEK_WORD = "|".join(sorted([*GREEK_NAMES.values(), *_GREEK_VARIANTS], key=len, reverse=True))
_LETTER = f"{_GREEK_WORD}|[A-Za-zΑ-Ωα-ω]"
_WAVE_NAME = "[sS]in|[cC]os|[tT]an|[cC]ot|[sS]ec|[cC]sc"

_SPACE = rf"""(?P<space>(
    \s
    | [$~](?!=)                                     # LaTeX's dollars and ties
    | \\[][(),;:!\ ]                                # its brackets for mathematics, and its spaces
    | \.\.\.[\ \t\r]*\n                             # MATLAB's continued line
    | &(?=\s*([<>=≤≥]|\\[lg]e))                     # the alignment mark before a comparison
    | \\(left|right|[bB]igg?[lr]?|q?quad|displaystyle){_WORD_END}
    | \\(begin|end)\{{(aligned|align|equation|cases|split|gather)\*?\}}
    | (np|numpy|math|sp|sympy)\.(?=sqrt|cbrt|pi|{_WAVE_NAME})
)+)"""
_NUMBER = rf"""(?P<number>
    (
        [0-9]+
        (
            \.(?=\*[*^])                            # the point of 2.**3 or of 1.*^2
            | \.(?![*/^.])[0-9]*                    # decimals, but not MATLAB's .* ./ .^ or ...
        )?
        | \.[0-9]+
    )
    (([eE]|\*\^)[-+]?[0-9]+)?                       # an exponent, which Mathematica writes as *^
    | [{_FRACTIONS}]
)"""
_SUPERSCRIPT = rf"(?P<superscript>⁻?[{_RAISED_DIGITS}]+)"
_WORD_IN_LATEX = r"\\(text|mathrm|mbox)\{\s*(?P<wrapped>and|or)\s*\}"
_WAVE = rf"(\\|{_WORD_START})(?P<wave>{_WAVE_NAME}){_WORD_END}(?!_)"
_KEYWORD = rf"""(?P<word>
    {_WORD_START}(and|or|in|[aA]bs|[mM]in|[mM]ax|Pi){_WORD_END}(?![0-9_])
    | [sS]qrt | cbrt
    | (\\pi{_WORD_END}|pi|π)(?![_{_LOWERED_DIGITS}])    # With a subscript, pi is a name.
)"""
_MATHEMATICA_NAME = rf"Subscript\[(?P<base>{_LETTER})(?P<places>(,\s*[0-9]+)+)\]"
_NAME = rf"""(?P<name>
    (\\(?P<command>{_GREEK_WORD}){_WORD_END} | (?P<stem>{_LETTER}))
    (?P<index>
        (_?[0-9]+|[{_LOWERED_DIGITS}]+)(_[0-9]+)*                       # x1, x_1, x₁ or x1_2
        | _[A-Za-z]+[0-9]*                                              # v_max
        | _\{{\s*([A-Za-z][A-Za-z0-9]*|[0-9]+([,\s]+[0-9]+)*)\s*\}}     # in LaTeX's braces
    )?
)"""
_OPERATOR = r"""(?P<operator>
    \\[A-Za-z]+ | \\[\\{}]                          # any LaTeX command, known or not
    | \*\* | \.[*/^] | [<>=!]= | && | \|\|
    | // | =[<>] | [~/]=                            # These are matched only to be refused.
    | [-+*/=^()\[\]{}<>≤≥≠,;&|√∛∧∨∈]
)"""
# The first part that matches is taken.
_PARTS = (
    _SPACE,
    _NUMBER,
    _SUPERSCRIPT,
    _WORD_IN_LATEX,
    _WAVE,
    _KEYWORD,
    _MATHEMATICA_NAME,
    _NAME,
    _OPERATOR,
)
TOKEN_PATTERN = re.compile("|".join(_PARTS), re.VERBOSE)

# What to type instead, by the text at the place where reading stops.
_ADVICE = {
    r"(\.\.|…|⋯|\\[lc]?dots|\\sum|\\prod|∑|∏|:)": "Write out every term.",
    r"(\.?['′’ᵀ]|\\top)": "Write out vectors by their entries, and give a derivative a name.",
    "[~/]=": "Write != for two sides that differ.",
    "=[<>]": "Write <= or >=.",
    "//": "Write / for a fraction.",
    "[%#]": "Leave out comments, and write a percentage as a fraction.",
    "_": "Put a subscript of letters or digits straight after its letter: x_1^2, v_max, x_{1,2}.",
    r"(∞|\\infty)": "Leave out an infinite bound.",
    r"(±|\\pm|\\mp)": "Choose one sign.",
    "`": "Leave out the precision mark.",
    "!": "Write the factorial's value.",
    r"\.": "Write * for a product, and a point for decimals.",
    r"\\": "Write it with + - * / ^, brackets, sqrt, min, max, sin, cos and plain variables.",
}
_PLAIN_ADVICE = "Use numbers, Latin or Greek letters, + - * / ^ and brackets."


def plain_text(text: str) -> str:
    """The text with upright letters and ASCII operators, and every character still in its place."""
    return text.translate({ord(character): _plain(character) for character in set(text)})


def advice_for(unreadable: str) -> str:
    """What to type instead of the start of this text."""
    for pattern, advice in _ADVICE.items():
        if re.match(pattern, unreadable):
            return advice
    return _PLAIN_ADVICE


def _plain(character: str) -> str:
    if character in _RAISED_DIGITS + "⁻" + _LOWERED_DIGITS + _FRACTIONS:
        return character
    if character in _PLAIN:
        return _PLAIN[character]
    normal = unicodedata.normalize("NFKC", character)
    is_styled = unicodedata.decomposition(character).startswith(("<font", "<wide", "<compat"))
    return normal if is_styled and len(normal) == 1 else character
