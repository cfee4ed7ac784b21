"""What text and LaTeX share in writing a tree: its signs, its brackets and its fractions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from sosfw.proofs.checker.trees import Tree


class Notation(ABC):
    """Writes trees, with their terms and factors in the given order."""

    def __call__(self, tree: Tree) -> str:
        match tree:
            case ["chain", first, *rest]:
                pairs = zip(rest[::2], rest[1::2], strict=True)
                return self(first) + "".join(f" {self.sign(s)} {self(side)}" for s, side in pairs)
            case ["add", *_]:
                return " ".join(self.terms(tree))
            case ["mul", *_] | str():
                return self._signed_product(tree)
            case ["pow", _, str(exponent)] if exponent.startswith("-"):
                return self._signed_product(tree)
        return self.operation(tree)

    def terms(self, tree: Tree) -> list[str]:
        """The terms of a sum. Each but the first begins with its sign."""
        first, *others = map(self, summands(tree))
        return [first, *(f"- {text[1:]}" if text[0] == "-" else f"+ {text}" for text in others)]

    def factor(self, tree: Tree) -> str:
        return self.bracketed(self(tree)) if is_sum(tree) else self(tree)

    def base(self, tree: Tree) -> str:
        """In brackets, unless an exponent would plainly apply to the whole."""
        is_bare = tree.isdigit() if isinstance(tree, str) else tree[0] not in ("add", "mul", "pow")
        return self(tree) if is_bare else self.bracketed(self(tree))

    @abstractmethod
    def sign(self, sign: str) -> str: ...

    @abstractmethod
    def bracketed(self, text: str) -> str: ...

    @abstractmethod
    def quotient(self, above: list[Tree], below: list[Tree]) -> str:
        """One product over another. Each lists its whole numbers first, and either may be empty."""

    @abstractmethod
    def operation(self, tree: Tree) -> str:
        """A tree that is no relation, sum, product or number."""

    def _signed_product(self, tree: Tree) -> str:
        is_negative, above, below = False, list[Tree](), list[Tree]()
        for factor in sorted(factors_of(tree), key=lambda factor: not isinstance(factor, str)):
            match factor:
                case str():
                    is_negative ^= factor.startswith("-")
                    numerator, _, denominator = factor.removeprefix("-").partition("/")
                    above += [numerator] if numerator != "1" else []
                    below += [denominator] if denominator else []
                case ["pow", base, str(exponent)] if exponent.startswith("-"):
                    below.append(base if exponent == "-1" else ["pow", base, exponent[1:]])
                case _:
                    above.append(factor)
        return ("-" if is_negative else "") + self.quotient(above, below)


def is_sum(tree: Tree) -> bool:
    return not isinstance(tree, str) and tree[0] == "add"


def summands(tree: Tree) -> Iterator[Tree]:
    """Yield the terms of a tree, with those of inner sums in their place."""
    return _flattened(tree, "add")


def factors_of(tree: Tree) -> Iterator[Tree]:
    return _flattened(tree, "mul")


def _flattened(tree: Tree, operation: str) -> Iterator[Tree]:
    if isinstance(tree, str) or tree[0] != operation:
        yield tree
    else:
        for argument in tree[1:]:
            yield from _flattened(argument, operation)
