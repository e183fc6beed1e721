"""Plans that are written down, for the tests that make the engine do one kind of repair."""

from at2ff_stream.filter.damage.case import Protection
from at2ff_stream.filter.damage.counted import CountedDamage
from at2ff_stream.filter.damage.specks.finding import SpeckFinding
from at2ff_stream.filter.damage.specks.kind import Specks
from at2ff_stream.filter.decision.plan import Plan


def specks(rates, extent="sites", **more):
    return {Specks: SpeckFinding(rates, extent, **more)}


def plan_of(findings, on_small_copies=None):
    """With the references and the protection that `decide` would ask for."""
    everything = {**findings, **(on_small_copies or {})}
    of_specks = everything.get(Specks, SpeckFinding({}))
    return Plan(
        findings,
        on_small_copies or {},
        protection=Protection(bool(of_specks.transient_classes), has_fixed_defects=of_specks.has_fixed_defects),
        needs_later_frames=of_specks.extent != "sites" or any(issubclass(kind, CountedDamage) for kind in everything),
    )
