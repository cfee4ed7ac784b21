"""A claim of version 3 in words. All that it rests on is printed, with no term left out."""

from typing import Any

from ..trees import Tree, parts_of
from . import expressions
from .expressions import expression
from .statements import indented, spelled

Claim = dict[str, Any]

# The fields of a claim that hold trees which are printed.
_STATED = (
    "where",
    "conclusion",
    "origin",
    "fields",
    "uncertainty",
    "limits",
    "function",
    "invariant",
    "inner",
    "initial",
    "unsafe",
)


def describe(claim: Claim) -> str:
    return _Description(claim).text()


class _Description:
    """The lines of one claim, as they are written."""

    def __init__(self, claim: Claim) -> None:
        self._claim = claim
        self._names = {*claim["symbols"], *claim.get("states", ()), *claim.get("feedback", ())}
        self._lines: list[str] = []
        self._stated = [claim[key] for key in _STATED if claim.get(key)]
        self._stated += claim.get("feedback", {}).values()
        self._stated += [barrier["function"] for barrier in claim.get("barriers", ())]
        if enclosure := _assumed_enclosure(claim):
            self._stated += [enclosure["fields"], enclosure["ranges"]]
            self._stated += enclosure["remainders"].values()
        self._parts = parts_of(self._stated, claim["parts"])

    def text(self) -> str:
        claim = self._claim
        if claim["name"]:
            self._lines.append(f"Label (not checked): {claim['name']!a}")
        if claim["kind"] == "inequality":
            self._inequality()
        elif claim["kind"] == "safe":
            self._system()
            self._safety()
        else:
            self._system()
            self._stability()
        if enclosure := _assumed_enclosure(claim):
            self._assumed(enclosure)
        self._section("Here", [f"#{k} = {expression(claim['parts'][k])}" for k in self._parts])
        return "\n".join(self._lines)

    def _inequality(self) -> None:
        claim = self._claim
        names = ", ".join(map(spelled, claim["symbols"]))
        scope = f"For all real {names}" if names else "With no variables"
        domain = self._declarations() + self._condition(claim["where"])
        trees = [*self._stated, *(claim["parts"][k] for k in self._parts)]
        defined = dict.fromkeys(line for tree in trees for line in expressions.where_defined(tree))
        domain += [f"{line}, so that each expression is defined" for line in defined]
        self._section(f"{scope} such that", domain)
        self._lines.append("it holds that" if domain else f"{scope} it holds that")
        match claim["conclusion"]:
            case [">=", ["matrix", *_] as entries, bound]:
                P, unit = self._label("P"), self._label("I")
                shifted = P if bound == "0" else f"{P} - ({expression(bound)})*{unit}"
                self._lines.append(f"    {shifted} is positive semidefinite,")
                self._lines += expressions.matrix(entries, P)
            case relation:
                self._lines += indented(self._condition(relation))

    def _system(self) -> None:
        claim = self._claim
        mark = "(next)" if claim["discrete"] else "'"
        for index, field in enumerate(claim["fields"]):
            pairs = zip(claim["states"], field, strict=True)
            equations = [f"{spelled(x)}{mark} = {expression(f)}" for x, f in pairs]
            self._section("or, switching at any time," if index else "For the system", equations)
        for u, law in claim["feedback"].items():
            self._lines.append(f"with the feedback {spelled(u)} = {expression(law)}")
        if names := ", ".join(map(spelled, claim["symbols"])):
            self._lines.append(f"with any bounded {names}, which may vary in time,")
        self._section("such that", self._declarations() + self._condition(claim["uncertainty"]))

    def _stability(self) -> None:
        claim, V = self._claim, self._label("V")
        limits = self._condition(claim["limits"])
        is_local = bool(limits) and claim["kind"] != "attracted"
        invariant = self._condition(["and", *claim["invariant"]])
        kind_of_set = "locally invariant" if is_local else "invariant"
        self._section(f"within the {kind_of_set} set", invariant)
        if turning := ", ".join(map(spelled, claim["periodic"])):
            self._lines.append(f"and up to whole turns of {turning},")
        point = _point(claim["origin"])
        if claim["kind"] == "attracted":
            level = claim["level"]
            start = "" if level is None else f"that starts in {V} <= {level} stays there and "
            self._lines.append(
                f"{point} is stable, and every trajectory {start}converges to {point}."
            )
            self._section("All along it,", limits)
            if claim["inner"] is not None:
                inner = self._condition(claim["inner"]) or ["true"]
                within = " of the invariant set" if invariant else ""
                self._section(f"That set holds every state{within} with", inner)
        elif claim["kind"] == "asymptotic":
            reach = "locally" if is_local else "globally"
            self._lines.append(f"{point} is {reach} asymptotically stable.")
            self._section(f"{V} decreases where", limits)
        else:
            bounded = "" if is_local else ", and every trajectory is bounded"
            self._lines.append(f"{point} is stable{bounded}.")
            self._section(f"{V} does not increase where", limits)
        self._section("The certificate is", [f"{V} = {expression(claim['function'])}"])

    def _safety(self) -> None:
        claim, B = self._claim, self._label("B")
        for key, title in (("initial", "no trajectory that starts where"), ("unsafe", "reaches")):
            self._section(title, self._condition(claim[key]) or ["true"])
        title = "while each state, the last one too, has" if claim["discrete"] else "for as long as"
        self._section(title, self._condition(claim["limits"]))
        functions = [f"{B} = {expression(barrier['function'])}" for barrier in claim["barriers"]]
        self._section(f"All along it {B} <= 0, for the certificate", functions)

    def _assumed(self, enclosure: dict[str, Any]) -> None:
        """The enclosure that is taken on trust, so that a reader can judge it."""
        claim = self._claim
        what = "next state less the origin" if claim["discrete"] else "rate"
        for field in enclosure["fields"]:
            pairs = zip(claim["states"], field, strict=True)
            lines = [f"for {spelled(x)}: {expression(f)}" for x, f in pairs]
            self._section(f"It is assumed, and not checked, that the {what} is", lines)
        bounds = enclosure["remainders"].items()
        self._section("for some", [f"{spelled(w)}**2 <= {expression(b)}" for w, b in bounds])
        self._section("wherever", [f"{expression(g)} > 0" for g in enclosure["ranges"]])

    def _declarations(self) -> list[str]:
        return [
            f"{spelled(name)} is {'an integer' if word == 'integer' else word}"
            for name, words in self._claim["symbols"].items()
            for word in words
        ]

    def _condition(self, tree: Tree) -> list[str]:
        return expressions.condition_lines(tree, self._label)

    def _label(self, name: str) -> str:
        """A name for a function or a matrix that no symbol has."""
        while name in self._names:
            name += "_"
        return name

    def _section(self, title: str, lines: list[str]) -> None:
        if lines:
            self._lines += [title, *indented(lines)]


def _assumed_enclosure(claim: Claim) -> dict[str, Any] | None:
    """The claim's enclosure, if it has one that is taken on trust."""
    enclosure = claim.get("enclosure")
    return enclosure if enclosure and enclosure["kind"] == "assumed" else None


def _point(coordinates: list[Tree]) -> str:
    texts = list(map(expression, coordinates))
    return texts[0] if len(texts) == 1 or set(texts) == {"0"} else f"({', '.join(texts)})"
