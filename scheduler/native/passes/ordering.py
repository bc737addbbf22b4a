"""Orders of things that need each other. networkx has them, but takes longer to load than to compile."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence


def postorder(
    roots: Iterable[int], needs: Callable[[int], Iterable[int]], seen: set[int] | None = None
) -> list[int]:
    """All that the roots need, and themselves. Loops apart, each comes behind what it needs.

    What is in ``seen`` is left out, and what is found is added to it.
    """
    seen = set() if seen is None else seen
    order, path = [], [(-1, iter(roots))]
    while path:
        for each in path[-1][1]:
            if each not in seen:
                seen.add(each)
                path.append((each, iter(needs(each))))
                break
        else:
            order.append(path.pop()[0])
    return order[:-1]


def knots(needs: Mapping[int, Sequence[int]]) -> list[list[int]]:
    """The strongly connected parts, each behind those that it needs, by Kosaraju's method.

    What comes behind all that it needs is a part by itself. Without loops, that is nearly everything.
    """
    seen: set[int] = set()
    parts, rest, users = [], [], defaultdict(list)
    for user, needed in needs.items():
        if seen.issuperset(needed):
            seen.add(user)
            parts.append([user])
            continue
        rest.append(user)
        for each in needed:
            users[each].append(user)
    roots = reversed(postorder(rest, users.__getitem__))
    return parts + [
        postorder([root], needs.__getitem__, seen) for root in roots if root not in seen
    ]
