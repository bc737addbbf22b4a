"""A run that goes on from call to call."""

from __future__ import annotations

import copy
from collections.abc import Iterable

from numpy.typing import ArrayLike

from flowgraph.model.graph import Graph
from flowgraph.model.paths import Choice, Parameters, choice_of
from flowgraph.model.tokens import Token, as_token
from flowgraph.scheduler.ahead import compile_ahead, compile_on_a_guess
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.intake import Inputs


class Stream:
    """A run that keeps its state between blocks of input, and no history.

    Parameters
    ----------
    graph : Graph
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles once that pays. ``"native"`` compiles here, for real scalars, or for the
        vectors that the graph's matrices ask for. For other samples, call `compile`.
    parameters, probe, outputs
        As in `run`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("late")
    >>> g.output("y", g.input("u").delay())
    >>> stream = fg.Stream(g)
    >>> stream.feed({"u": [1, 2]})["y"]
    array([0., 1.])
    >>> stream.feed({"u": [3]})["y"]
    array([2.])
    >>> float(stream.push(u=4)["y"])
    3.0
    """

    core: Runner
    """The machine and its compiled code.

    :meta private:
    """

    choice: Choice
    """The signals that it returns.

    :meta private:
    """

    def __init__(
        self,
        graph: Graph,
        *,
        engine: str = "auto",
        parameters: Parameters | None = None,
        probe: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
    ) -> None:
        self.graph, self.choice = graph, choice_of(outputs, probe)
        self.core = Runner(plan_of(graph, self.choice), engine, {})
        self.core.set_parameters(parameters)
        if engine == "native":
            compile_on_a_guess(self.core)

    def compile(self, /, **samples: ArrayLike) -> None:
        """Compile now, so that no later call on samples of this kind pauses for it.

        The stream's state does not change.

        Parameters
        ----------
        **samples
            A typical sample of each input, as for `push`. It shows the shape, and whether the
            samples are complex. An input that is left out has real scalars.

        Raises
        ------
        EngineError
            If the graph does not compile as a whole.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> g.output("y", g.input("u").sum())
        >>> stream = fg.Stream(g)
        >>> stream.compile(u=[0, 0, 0])
        >>> stream.feed({"u": [[1, 2, 3]]}).engine
        'native'
        """
        tokens = {name: as_token(x, f"input {name!r}") for name, x in samples.items()}
        compile_ahead(self.core, tokens)

    def feed(
        self,
        inputs: Inputs | None = None,
        *,
        steps: int | None = None,
        parameters: Parameters | None = None,
    ) -> Result:
        """Go on with a block of samples. If the call raises, the stream stays as it was.

        Parameters
        ----------
        inputs : mapping or DataFrame, optional
            The next samples of some inputs, with time along axis 0.
        steps : int, optional
            How many more periods may run. A graph without inputs needs it.
        parameters : mapping, optional
            New values of parameters, which hold from this block on. The state is kept, and
            nothing is compiled again.

        Returns
        -------
        Result
            The samples that the outputs have gained.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> g.output("y", g.parameter("volume", 1.0) * g.input("u"))
        >>> stream = fg.Stream(g)
        >>> stream.feed({"u": [1, 2]}, parameters={"volume": 10})["y"]
        array([10., 20.])
        >>> stream.feed({"u": [3]})["y"]
        array([30.])
        """
        live = self.core.live
        if live is not None and (result := live.feed(inputs, steps, parameters)) is not None:
            return result
        return self.core.feed_and_stay(inputs, steps, parameters)

    def push(self, /, **samples: ArrayLike) -> dict[str, Token]:
        """Give each input one sample, and return one of each output. Neither has a time axis."""
        live = self.core.live
        if live is not None and (outputs := live.push(samples)) is not None:
            return outputs
        self.core.check_one_in_one_out(samples)
        signals = {
            name: as_token(sample, f"input {name!r}")[None] for name, sample in samples.items()
        }
        result = self.core.feed_and_stay(signals, None if samples else 1, None)
        return {name: signal[0] for name, signal in result.items()}

    def __copy__(self) -> Stream:
        """A stream that goes on by itself from the same state, with the same compiled code."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), core=copy.copy(self.core))
        return other

    def __repr__(self) -> str:
        return f"<Stream of {self.graph.name!r}>"
