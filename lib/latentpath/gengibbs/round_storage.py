"""The `RoundNetworks` in a file of networks: their part of its header, and their arrays.

The header holds `steps`, `series`, and the densities' `support`, `transition_reads_y` and
`emission_reads_y`. After a round it has that round's `checksum`, `number` and `nodes` too.

    prior/...                the fields of the stacked `QuantileNetwork`
    densities/...            the `weights` and `scaling` for the whole prior
    latest/densities/...     those of the last round
    latest/...               its `ends`, `mean` and `factor`; once trained, its `bias`, and its
                             proposal's `log_size` and `generator`
"""

import dataclasses
from typing import Any

from latentpath.gengibbs.joint_quantiles import JointQuantiles
from latentpath.gengibbs.proposal import Proposal
from latentpath.gengibbs.quantile_network import QuantileNetwork
from latentpath.gengibbs.region import Region, untuned_likelihood
from latentpath.gengibbs.rounds import Round, RoundNetworks
from latentpath.gengibbs.simulator import Simulator
from latentpath.gengibbs.step_densities import Scaling, StepDensities

_FORM = ("support", "transition_reads_y", "emission_reads_y")


def describe_rounds(networks: RoundNetworks) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header, and the arrays as nested dicts."""

    def of_densities(densities: StepDensities) -> dict[str, Any]:
        return {"weights": densities.weights, "scaling": densities.scaling._asdict()}

    prior, densities = networks.likelihood.prior, networks.likelihood.densities
    header: dict[str, Any] = {"steps": networks.steps, "series": networks.series}
    header |= {name: getattr(densities, name) for name in _FORM}
    arrays = {"prior": dict(vars(prior.networks)), "densities": of_densities(densities)}
    if networks.latest is None:
        return header, arrays
    checksum, number, (likelihood, mean, factor), bias, proposal = networks.latest
    header |= {"checksum": checksum, "number": number, "nodes": likelihood.nodes}
    latest: dict[str, Any] = {"ends": likelihood.ends, "mean": mean, "factor": factor}
    latest["densities"] = of_densities(likelihood.densities)
    if bias is not None:
        latest["bias"] = bias
    if proposal is not None:
        generator = dict(vars(proposal.generator.networks))
        latest |= {"log_size": proposal.log_size, "generator": generator}
    return header, arrays | {"latest": latest}


def rebuild_rounds(
    header: dict[str, Any], arrays: dict[str, Any], simulator: Simulator
) -> RoundNetworks:
    """Return the networks that `describe_rounds` gave this `header` and these `arrays` for."""

    def densities_of(part: dict[str, Any]) -> StepDensities:
        form = {name: header[name] for name in _FORM}
        return StepDensities(part["weights"], Scaling(**part["scaling"]), **form)

    prior = JointQuantiles(QuantileNetwork(**arrays["prior"]))
    likelihood = untuned_likelihood(simulator, prior, densities_of(arrays["densities"]))
    networks = RoundNetworks(likelihood, header["steps"], header["series"])
    if (latest := arrays.get("latest")) is None:
        return networks
    local = {"densities": densities_of(latest["densities"]), "ends": latest["ends"]}
    likelihood = dataclasses.replace(likelihood, nodes=header["nodes"], **local)
    proposal = None
    if "generator" in latest:
        generator = JointQuantiles(QuantileNetwork(**latest["generator"]))
        proposal = Proposal(latest["log_size"], generator)
    region = Region(likelihood, latest["mean"], latest["factor"])
    checksum, number = header["checksum"], header["number"]
    return networks._replace(latest=Round(checksum, number, region, latest.get("bias"), proposal))
