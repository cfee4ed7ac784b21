"""What the checker needs to be told, to see that stand-ins meet the relations that define them.

It knows r^n = b, r ≥ 0 and u·q = 1 by itself. That u has the sign of q is the lemma u = u²·q. A
kink is resolved by the rule `cases`, so a statement is used once for each choice of options.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from flint import fmpq

from sosfw.errors import NoCertificate, Status
from sosfw.polynomials.symbols import Standin
from sosfw.sos.model import Domain, signs
from sosfw.sos.model.definitions import StandinDefinition
from sosfw.sos.model.typed import Source, Tree, subtrees, tree_of

# The name of a lemma, and then its terms.
Lemma = tuple[str, *tuple[Tree, ...]]

# The most choices of options. The checker tries each of them on each case.
_MOST_CHOICES = 256


def meaning_of(tree: Tree) -> Tree:
    """A tree or a variable, with what each stand-in stands for in its place."""
    if isinstance(tree, Standin):
        return meaning_of(tree_of(tree.meaning))
    return tuple(map(meaning_of, tree)) if type(tree) is tuple else tree


def split_terms(source: Source, domains: Sequence[Domain]) -> list[Tree]:
    """The terms by whose signs the pieces differ: each a - b of a ≠ b, and some denominators."""
    unequal = (tree for tree in subtrees([source.where]) if tree[0] == "!=")
    terms = [("add", left, _negative(right)) for _, left, right in unequal]
    terms += [_denominator(d) for d in _definitions(domains) if d.is_split]
    return list(dict.fromkeys(terms))


def needs_cases(source: Source, domains: Sequence[Domain]) -> bool:
    """Whether the rule `cases` is needed. The lemma `abs` can spare it, and 2^k cases with it."""
    kinks = [d for d in _definitions(domains) if d.is_kink]
    if not kinks or any(d.kind != "abs" or d.option is not None for d in kinks):
        return True
    parts = source.parts if any(tree[0] == "part" for tree in subtrees([source.where])) else ()
    return any(tree[0] in ("or", "abs", "max", "min") for tree in subtrees([source.where, *parts]))


def lemmas_on_kinks(domains: Sequence[Domain]) -> list[Lemma]:
    """A fact about each kink, so that `cases` says which of its options is the greatest."""
    found: list[Lemma] = []
    for definition in _definitions(domains):
        tree = tree_of(definition.standin.meaning)
        if definition.kind == "abs":
            found.append(("abs", tree[1]))
        elif definition.is_kink:
            found.append(("scale", fmpq(1), tree))
    return list(dict.fromkeys(found))


def lemmas_on_signs(domains: Sequence[Domain]) -> list[Lemma]:
    """Those that give each 1/q its sign, the inner ones first."""
    found: dict[Lemma, int] = {}  # with the place of the definition that it is about
    for domain in domains:
        for k, definition in enumerate(domain.definitions):
            if not definition.sign:
                continue
            q = definition.arguments[0]
            # The checker sees that a term is not negative from x ≥ 0, and not from x ≥ 1.
            for j in sorted(signs.nonnegative_variables(domain.inequalities) & set(q.used)):
                found.setdefault(("sum", meaning_of(q.variables[j]), fmpq(0)), k)
    for domain in domains:
        for k, definition in enumerate(domain.definitions):
            if definition.sign:
                size = ("mul", fmpq(definition.sign), _denominator(definition))
                found["scale", size, tree_of(definition.standin.meaning)] = k
    return sorted(found, key=found.__getitem__)


def choices(domain: Domain) -> Iterator[dict[Tree, Tree]]:
    """Yield each way to give every kink one of the options that it may have on this piece.

    Raises:
        NoCertificate: There are too many for the checker.
    """
    allowed = {}
    for definition in domain.definitions:
        if definition.is_kink:
            kink = tree_of(definition.standin.meaning)
            options = [kink[1], _negative(kink[1])] if definition.kind == "abs" else kink[1:]
            allowed[kink] = options if definition.option is None else [options[definition.option]]
    if math.prod(map(len, allowed.values())) > _MOST_CHOICES:
        raise NoCertificate(
            f"A proof goes through each choice of an option for every abs, Min and Max, and here "
            f"there are over {_MOST_CHOICES}. Bound each such term by a new variable in where=.",
            Status.inaccurate,
        )
    for chosen in itertools.product(*allowed.values()):
        yield dict(zip(allowed, chosen, strict=True))


def resolved(tree: Tree, choice: Mapping[Tree, Tree]) -> Tree:
    """The tree with the chosen option in the place of each kink."""
    if type(tree) is not tuple:
        return tree
    if tree in choice:
        return resolved(choice[tree], choice)
    return tuple(resolved(part, choice) for part in tree)


def _definitions(domains: Sequence[Domain]) -> Iterator[StandinDefinition]:
    return (definition for domain in domains for definition in domain.definitions)


def _denominator(definition: StandinDefinition) -> Tree:
    """The q of a stand-in for 1/q."""
    _, base, exponent = tree_of(definition.standin.meaning)
    return ("pow", base, -exponent)


def _negative(tree: Tree) -> Tree:
    return ("mul", fmpq(-1), tree)
