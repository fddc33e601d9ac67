"""A copy of one model on each node of a graph, and of another on each edge."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, compress, count, islice, repeat
from operator import is_, itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from des_chem.clocks.base import Clock
from des_chem.clocks.streams import FEWEST_TO_SHARE
from des_chem.errors import ModelError, suggest
from des_chem.expressions.tree import Expr, apply, walk
from des_chem.expressions.tree import name as named
from des_chem.model.arguments import as_count, as_finite, as_number
from des_chem.model.bulk import like
from des_chem.model.compose import Renamer, check_built_ins, mentions
from des_chem.model.parts import Callback, Parts, Reaction, Side, Trigger, clocks_of
from des_chem.model.resolve import built_in

if TYPE_CHECKING:
    import networkx as nx

_ENDS = ("source.", "target.")
Guest = tuple[Parts, Expr | None]  # A model's parts and its volume.


class _Copies(NamedTuple):
    """The nodes or the edges, as columns."""

    stems: list[str]
    keys: list[Any]  # What networkx calls each.
    attributes: list[Mapping[Any, Any]]
    ends: dict[str, list[str]]  # The host's name for each that begins with `source.` or `target.`.
    loops: Sequence[int]  # The edges whose source is their target.


def spread(host: Parts, host_volume: Expr | None, graph: "nx.Graph", node: Guest, edge: Guest) -> Parts:
    """What `host` gains by `include_graph`."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise ModelError(f"include_graph was given {graph!r:.80}. Give a networkx graph.")
    nodes, edges = _Template("node", *node), _Template("edge", *edge)
    spreader = _Spreader(host, nodes, edges)
    labels, arcs = spelled(graph), list(_arcs(graph))
    copies = _Copies(
        [f"node.{text}." for text in labels.values()],
        list(labels),
        [own for _, own in graph.nodes(data=True)],
        {},
        (),
    )
    names = dict(zip(labels, spreader.add(nodes, copies), strict=True))
    at_end = {
        "source.": [names[key[0]] for key, _, _ in arcs],
        "target.": [names[key[1]] for key, _, _ in arcs],
    }
    copies = _Copies(
        [f"edge.{labels[key[0]]}.{labels[key[1]]}.{suffix}" for key, suffix, _ in arcs],
        [key for key, _, _ in arcs],
        [attributes for _, _, attributes in arcs],
        {end: list(map(itemgetter(end[7:]), at_end[end[:7]])) for end in edges.ends},
        list(compress(count(), map(is_, *at_end.values()))),
    )
    spreader.add(edges, copies)
    gained = spreader.with_totals()
    for name in filter(gained.kind_of, host.symbols()):
        raise _clash(name, f"an existing {host.kind_of(name)}")
    for name in filter(gained.has_event, (*host.reactions, *host.triggers)):
        raise _clash(name, "an existing reaction or trigger")
    check_built_ins(host, host_volume, gained)
    gained.common_clocks = _common_clocks(spreader.examples) if spreader.clocks else {}
    return gained


def _common_clocks(events: list[Reaction | Trigger]) -> dict[str, Clock]:
    uses: dict[int, int] = defaultdict(int)
    common: dict[str, Clock] = {}
    for event in events:
        for clock in clocks_of(event):
            uses[id(clock)] += 1
            if uses[id(clock)] == FEWEST_TO_SHARE:
                common[f"{event.name} {len(common)}"] = clock
    return common


def spelled(labels: Iterable[Hashable]) -> dict[Hashable, str]:
    """For each label, distinct text of letters, digits and underscores."""
    texts = {label: _text(label, place) for place, label in enumerate(labels)}
    owners: dict[str, Hashable] = {}
    for label in sorted(texts, key=lambda label: texts[label] != str(label)):
        owners.setdefault(texts[label], label)
    repeats: Counter[str] = Counter()
    for label, text in texts.items():
        while owners.setdefault(texts[label], label) is not label:
            repeats[text] += 1
            texts[label] = f"{text}__{repeats[text] + 1}"
    return texts


def _text(label: Any, place: int) -> str:
    if isinstance(label, tuple | frozenset):
        parts = [_text(part, place) for part in label]
        return "_".join(parts if isinstance(label, tuple) else sorted(parts)) or "_"
    if (text := str(label)).isalnum():
        return text
    return str(place) if re.search(r" at 0x[0-9a-fA-F]+>", text) else re.sub(r"\W", "_", text) or "_"


def _arcs(graph: "nx.Graph") -> Iterator[tuple[tuple[Any, ...], str, Mapping[Any, Any]]]:
    """Each way along each edge: its ends and any key, what that adds to names, its attributes."""
    has_keys = graph.is_multigraph()
    for source, neighbours in graph.adjacency():
        for target, between in neighbours.items():
            if has_keys:
                for key, text in spelled(between).items():
                    yield (source, target, key), f"{text}.", between[key]
            else:
                yield (source, target), "", between


def _clash(name: str, other: str) -> ModelError:
    return ModelError(
        f"include_graph: the name {name!r} clashes with {other}. Rename one; or put the graph in a model "
        "of its own, and include that with a prefix."
    )


class _Localizer(Renamer):
    """Leaves to the host the names that the guest does not have."""

    def name(self, own: str) -> str:
        return self.names.get(own, own)


def _undeclared(parts: Parts, volume: Expr | None) -> list[str]:
    """The names that a model uses but does not declare."""
    used: set[str] = set()

    class Reader(Renamer):
        def name(self, own: str) -> str:
            used.add(own)
            return own

    reader = Reader({name: name for name in parts.symbols()}, "", parts.tables)
    declared = parts.species | parts.parameters | parts.variables | parts.observables
    for value in (volume, *declared.values(), *parts.derivatives.values()):
        reader.value(value)
    for reaction in parts.reactions.values():
        reader.reaction(reaction, None)
        if isinstance(reaction.propensity, Callback) and reaction.scope is None:
            used.update(name for name in reaction.propensity.reads if not built_in(name))
    for trigger in parts.triggers.values():
        reader.trigger(trigger)
    return sorted(used.difference(parts.symbols()))


class _Template:
    """The model of a node or an edge.

    Attributes:
        own: The names that it declares, but for those of an edge's ends.
        borrowed: The names that it uses but does not declare.
        ends: Those that begin with `source.` or `target.`, in the model of an edge.
        assigned: The names that its events assign.
        parameters: Those that a copy can have a value of its own for, with the names that each is made from.
        changed: The parameters that each copy changes for itself.
        computed: The parameters that each copy computes from its own counts.
        state: Its own species, variables and observables.
        terms: For each of those, its copies so far.
    """

    def __init__(self, role: str, parts: Parts, volume: Expr | None) -> None:
        self.role, self.parts, self.volume = role, parts, volume
        symbols, others = parts.symbols(), _undeclared(parts, volume)
        events: list[Reaction | Trigger] = [*parts.reactions.values(), *parts.triggers.values()]
        drawn = {name for event in events for name, _ in event.draw}
        self.ends = [name for name in (*symbols, *others) if role == "edge" and name.startswith(_ENDS)]
        self.own = [name for name in symbols if name not in self.ends]
        self.borrowed = [name for name in others if name not in self.ends and name not in drawn]
        self.assigned = {name for event in events for name, _ in event.assign}
        self.parameters: dict[str, set[str]] = {}
        self.changed: set[str] = set()
        self.computed: set[str] = set()
        self.terms: dict[str, list[Expr]] = defaultdict(list)
        self._local: dict[frozenset[str], tuple[set[str], list[str], dict[str, str]]] = {}
        self.state = [*self.declared("species"), *self.declared("variables"), *self.declared("observables")]

    def local(self, given: frozenset[str]) -> tuple[set[str], list[str], dict[str, str]]:
        """For a copy with these attributes: the parameters that differ from the shared ones at the start,
        all that it has of its own, and the names that it does not change.
        """
        if given not in self._local:
            different = self.made_from(set(given)) | self.computed
            private = [own for own in self.parameters if own in different or own in self.changed]
            names = {name: name for name in (*self.own, *self.borrowed, *self.parameters)}
            self._local[given] = different, private, names
        return self._local[given]

    def declared(self, kind: str) -> dict[str, Any]:
        return {name: value for name, value in getattr(self.parts, kind).items() if name not in self.ends}

    def made_from(self, names: set[str]) -> set[str]:
        """The parameters among `names`, and all that are computed from `names`."""
        names = set(names)
        while more := {own for own, reads in self.parameters.items() if own not in names and reads & names}:
            names |= more
        return names & self.parameters.keys()


class _Spreader:
    def __init__(self, host: Parts, nodes: _Template, edges: _Template) -> None:
        self.host, self.nodes, self.edges = host, nodes, edges
        self.gained = Parts()
        self.clocks: dict[Any, Any] = {}
        self.examples: list[
            Reaction | Trigger
        ] = []  # Enough of the copies' events to show their common clocks.
        self.values = self._pooled("parameters")
        self.tables = self._pooled("tables")
        self._check_ends()
        for template in (nodes, edges):
            self._find_parameters(template)
        for template, other in ((nodes, edges), (edges, nodes)):
            self._check_sharing(template, other)
            self._share(template)

    def _pooled(self, kind: str) -> dict[str, Any]:
        """The one value of each parameter or table."""
        ours, first, second = getattr(self.host, kind), self.nodes.declared(kind), self.edges.declared(kind)
        for name, value in second.items():
            if name not in ours and first.get(name, value) != value:
                values = f" ({first[name]} and {value})" * (kind == "parameters")
                raise ModelError(
                    f"include_graph: the {kind[:-1]} {name!r} is shared, but the node and edge models give "
                    f"it different values{values}. Declare it in only one of them, or rename one."
                )
        return first | second | ours

    def _check_ends(self) -> None:
        node, edge = self.nodes.parts, self.edges.parts
        for end in self.edges.ends:
            name, declared = end[7:], edge.kind_of(end)
            kind = node.kind_of(name) or ("parameter" if name in self.values else None)
            if kind is None:
                hint = suggest(name, node.symbols())
                raise ModelError(
                    f"include_graph: the edge model uses {end}, but nodes have no {name!r}. {hint}"
                )
            if declared not in (None, kind, "parameter") or declared == "variable":
                raise ModelError(
                    f"include_graph: the edge model declares the {declared} {end}, but {name!r} is a {kind} "
                    f"of the node model. Leave it out: an edge need not declare what its ends have."
                )
            if end in edge.ages:
                raise ModelError(
                    f"include_graph: the edge model sets the ages of {end}. Set them in the node's."
                )
            if name not in self.nodes.own and name not in self.nodes.borrowed:
                self.nodes.borrowed.append(name)

    def _find_parameters(self, template: _Template) -> None:
        others = {*self.host.symbols(), *self.nodes.own, *self.edges.own}
        # A name that nothing declares may yet be given by attributes, or by the host.
        waiting = [name for name in template.borrowed if name in self.values or name not in others]
        waiting += template.declared("parameters")
        for name in waiting:
            if name not in template.parameters:
                value = self.values.get(name)
                nodes = walk(value) if isinstance(value, Expr) else ()
                reads = {node.value for node in nodes if node.op == "name"}
                waiting += sorted(reads & self.values.keys())
                template.parameters[name] = (
                    reads if self._is_written_in(template, name) else reads & self.values.keys()
                )
        template.changed = template.assigned & template.declared("parameters").keys()
        if template is self.nodes:
            through_ends = {name[7:] for name in self.edges.assigned if name in self.edges.ends}
            template.changed |= through_ends & template.parameters.keys()
        template.computed = template.made_from({*template.state, *template.ends})

    def _is_written_in(self, template: _Template, name: str) -> bool:
        """Whether a parameter's value is the one that `template` gives it."""
        return name in template.parts.parameters and name not in self.host.parameters

    def _check_sharing(self, template: _Template, other: _Template) -> None:
        """Refuse each use that could mean either the shared value or that of one copy."""
        role = template.role
        apart = {*template.changed, *template.computed, *template.state}
        for name in (*other.borrowed, *other.declared("parameters")):
            if name in apart and name not in other.changed | other.computed:
                remedy = f"Write source.{name} or target.{name}." if role == "node" else "Rename one."
                raise ModelError(
                    f"include_graph: the {other.role} model uses {name!r}, of which each {role} has its own. "
                    f"{remedy} What belongs to the whole graph goes in the model that includes it."
                )
        for name in other.assigned.intersection(template.own).difference(other.own, self.host.parameters):
            at_an_end = f" For that of one end, write source.{name} or target.{name}." * (role == "node")
            raise ModelError(
                f"include_graph: the {other.role} model assigns {name!r}, which only the {role} model "
                f"declares. Declare it there too, for each {other.role} to have its own; or in the model "
                f"that includes the graph, to change it for all.{at_an_end}"
            )
        users = (self.host.reactions, self.host.triggers, self.host.observables, self.host.derivatives)
        for name in sorted(template.changed):
            if mentions(users, name):
                raise ModelError(
                    f"include_graph: each {role} changes a {name!r} of its own, but this model uses {name!r} "
                    f"too. Rename one; or, to have one value for all, declare it only in this model."
                )

    def _share(self, template: _Template) -> None:
        """Add the parameters and tables that all the copies read."""
        renamer = _Localizer({name: name for name in template.own}, "", self.tables)
        for kind in ("parameters", "tables"):
            for name, value in template.declared(kind).items():
                if name not in getattr(self.host, kind) and name not in template.computed:
                    getattr(self.gained, kind)[name] = renamer.value(value)
                    if name in template.parts.amounts:
                        self.gained.amounts[name] = renamer.value(template.parts.amounts[name])
                    if name in template.parts.amounts or name in template.parts.unrecorded:
                        self.gained.unrecorded.add(name)
        self.gained.unrecorded |= template.changed - template.computed

    def add(self, template: _Template, copies: _Copies) -> list[dict[str, str]]:
        """Add the copies. For nodes, returns the host's name for each of the template's."""
        parts, settable, everyone = template.parts, template.parameters.keys(), range(len(copies.stems))
        odd = {
            *copies.loops,
            *(n for n, own in enumerate(copies.attributes) if own and not settable.isdisjoint(own)),
        }
        varying = [
            own for own, reaction in parts.reactions.items() if not self._is_uniform(template, reaction)
        ]
        columns: dict[str, list[Any]] = {
            own: [None] * len(everyone) if own in varying else self._column(template, reaction, copies)
            for own, reaction in parts.reactions.items()
        }
        for own in columns.keys() - varying:
            self.examples += islice((r for n, r in enumerate(columns[own]) if n not in odd), FEWEST_TO_SHARE)
        has_more = template.state or template.changed or template.computed or parts.triggers or varying
        names = []
        for place in everyone if has_more or template is self.nodes else sorted(odd):
            renamer = self._declare(template, copies, place)
            names += [renamer.names] * (template is self.nodes)
            for own in parts.reactions if place in odd else varying:
                columns[own][place] = made = renamer.reaction(parts.reactions[own], template.volume)
                self.examples.append(made)
            for own, trigger in parts.triggers.items():
                self.gained.triggers[renamer.stem + own] = trigger = renamer.trigger(trigger)
                self.examples.append(trigger)
        reactions = chain.from_iterable(zip(*columns.values(), strict=True))
        self.gained.reactions.update({reaction.name: reaction for reaction in reactions})
        return names

    def _stand_in(self, template: _Template, reaction: Reaction, stem: str) -> Reaction:
        """The reaction of a copy that has no attributes."""
        _, private, names = template.local(frozenset())
        names = names | {name: stem + name for name in (*template.state, *private, *template.ends)}
        return _Localizer(names, stem, self.tables, self.clocks).reaction(reaction, template.volume)

    def _is_uniform(self, template: _Template, reaction: Reaction) -> bool:
        """Whether such copies differ only in their names and in the sides of their equations."""
        first, second = (self._stand_in(template, reaction, stem)[3:] for stem in ("first.", "second."))
        return all(
            a is b or (isinstance(a, Expr) and a == b) or (not a and a == b == ())
            for a, b in zip(first, second, strict=True)
        )

    def _column(self, template: _Template, reaction: Reaction, copies: _Copies) -> list[Reaction]:
        """Such a reaction for every copy."""
        local = {*template.state, *template.local(frozenset())[1]}
        terms: dict[tuple[str, int], Iterable[tuple[str, int]]] = {}
        for term in {*reaction.reactants, *reaction.products}:
            if term[0] in copies.ends:
                once = {name: (name, term[1]) for name in set(copies.ends[term[0]])}
                terms[term] = list(map(once.__getitem__, copies.ends[term[0]]))
            else:
                terms[term] = (
                    [(stem + term[0], term[1]) for stem in copies.stems] if term[0] in local else repeat(term)
                )

        def sides(side: Side) -> Iterable[Side]:
            return zip(*map(terms.__getitem__, side), strict=False) if side else repeat(())

        names = [stem + reaction.name for stem in copies.stems]
        example = self._stand_in(template, reaction, "first.")
        return list(
            like(example, name=names, reactants=sides(reaction.reactants), products=sides(reaction.products))
        )

    def _declare(self, template: _Template, copies: _Copies, place: int) -> _Localizer:
        """Add the species, variables, observables and parameters of one copy."""
        parts, gained, stem, attributes = (
            template.parts,
            self.gained,
            copies.stems[place],
            copies.attributes[place],
        )
        given = frozenset(template.parameters.keys() & attributes.keys() if attributes else ())
        different, private, names = template.local(given)
        names = names.copy()
        for name in (*template.state, *private):
            names[name] = stem + name
        for end, column in copies.ends.items():
            names[end] = column[place]
        renamer = _Localizer(names, stem, self.tables, self.clocks)
        where = f"{template.role} {copies.keys[place]!r}" if attributes else ""
        for own in template.state:
            name = names[own]
            if own in parts.observables:
                gained.observables[name] = renamer.value(parts.observables[own])
            else:
                kind, check = ("variables", as_finite) if own in parts.variables else ("species", as_count)
                getattr(gained, kind)[name] = (
                    check(attributes[own], f"include_graph: the attribute {own!r} of {where}")
                    if own in attributes
                    else renamer.value(getattr(parts, kind)[own])
                )
            if own in parts.derivatives:
                gained.derivatives[name] = renamer.value(parts.derivatives[own])
            if own in parts.ages:
                gained.ages[name] = parts.ages[own]
            if own in parts.boundary:
                gained.boundary.add(name)
            gained.unrecorded.add(name)
            template.terms[own].append(named(name))
        for own in private:
            value: float | Expr
            if own in given:
                value = as_number(attributes[own], f"include_graph: the attribute {own!r} of {where}")
            elif own not in different:
                value = named(own)
            elif self._is_written_in(template, own):
                value = renamer.value(self.values[own])
            else:  # Its other names mean what they do where it was written.
                others = {name: name for name in (*self.host.symbols(), *self.values)}
                value = _Localizer(others | {n: names[n] for n in private}, "", self.tables).value(
                    self.values[own]
                )
            gained.parameters[names[own]] = value
        return renamer

    def with_totals(self) -> Parts:
        gained = self.gained
        for template in (self.nodes, self.edges):
            parts = template.parts
            for name in template.state:
                # In a graph of graphs, the inner totals stand for the inner species.
                is_output = name not in parts.observables or bool(parts.unrecorded)
                is_recorded = template is self.nodes and is_output
                if name in parts.unrecorded or name in gained.observables:
                    continue
                if taken := gained.kind_of(name):
                    raise _clash(name, f"a {taken} of the graph")
                if is_recorded or not self.host.kind_of(name):
                    gained.observables[name] = apply("add", *template.terms[name])
                    gained.unrecorded.update(() if is_recorded else [name])
        return gained
