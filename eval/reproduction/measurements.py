"""Makes measurements, each once, all on the topologies of one seed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial

from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.eval.benchmark import as_result
from uav_beam_env.eval.cases import Case, play_cases
from uav_beam_env.eval.reproduction.probes import Sample
from uav_beam_env.eval.reproduction.quantities import Measurement, Quantity
from uav_beam_env.eval.results.metrics import Scores
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.store import ShardStore
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.storage.resolving import DEFAULT_ENV

RULE = "mlr-tg"


def with_paper_thresholds(config: Config) -> Config:
    """Return the configuration of the MLR-TG that differences are taken from."""
    return config.replace(**{key: Config.model_fields[key].default for key in THRESHOLDS})


class Measurements:
    """Runs the simulations that quantities need, and keeps their results."""

    def __init__(
        self,
        seed: int,
        workers: Workers,
        store: ShardStore | None = None,
        trust_pickle: bool = False,
    ) -> None:
        self.seed, self._workers, self._store = seed, workers, store
        self._measured: dict[Measurement, Mapping[str, Estimate]] = {}
        self._scores: dict[Measurement, Scores] = {}
        self._policy_set = cache(partial(PolicySet, trust_pickle=trust_pickle))

    def measure(self, quantities: Iterable[Quantity]) -> None:
        """Make the measurements that the quantities need, and that are not yet made."""
        groups, probes = defaultdict(list), []
        for need in dict.fromkeys(need for quantity in quantities for need in quantity.needs):
            if need in self._measured:
                continue
            if isinstance(need.what, str):
                groups[need.config, need.topologies].append(need.what)
            else:
                probes.append((need.what, need))
        places = list(groups)
        cases = [self.case(config, groups[config, size], size) for config, size in places]
        for number, scores in play_cases(cases, self._workers, True, self._store):
            for name, score in scores.items():
                need = Measurement(name, *places[number])
                self._scores[need], self._measured[need] = score, score.estimates
        with progress_bar("Probing   ", len(probes), bool(probes)) as advance:
            for probe, need in probes:
                sample = Sample(need.config, need.topologies, self.seed, self._workers.jobs)
                self._measured[need] = probe(sample)
                advance(1)

    def estimate(self, quantity: Quantity) -> Estimate:
        """Return a quantity that has been measured."""
        return quantity.estimate(self._measured)

    def case(self, config: Config, policies: Sequence[str], topologies: int) -> Case:
        """Return a case of these policies alone, without the usual reference scheme."""
        case = Case.of(config, self._policy_set(tuple(policies)), topologies, self.seed)
        return case._replace(entries={name: case.entries[name] for name in policies})

    def result(self, config: Config, policies: Sequence[str], topologies: int) -> Result:
        """Return policies that have been measured, as a benchmark.

        MLR-TG must have been measured too, `with_paper_thresholds`: it is the reference.
        """
        case = self.case(config, policies, topologies)
        scores = {name: self._scores[Measurement(name, config, topologies)] for name in policies}
        reference = Measurement(RULE, with_paper_thresholds(config), topologies)
        scores[case.policy_set.reference(config)] = self._scores[reference]
        return as_result(DEFAULT_ENV, case, scores)
