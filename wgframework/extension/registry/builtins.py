"""The built-in components: a plugin like any other."""

from wgframework.extension.registry.hooks import hookimpl
from wgframework.finite_volume.solver import FiniteVolume
from wgframework.fluxes import rules
from wgframework.model.energy import cap, gradients, interaction, local
from wgframework.model.energy.potential import Potential
from wgframework.model.energy.relative import RelativeEntropy
from wgframework.model.forcing import conditions
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.uneven import RadialGrid, UnevenGrid
from wgframework.primal_dual.constraints.exact import ExactConstraints
from wgframework.primal_dual.constraints.relaxed import RelaxedConstraints
from wgframework.primal_dual.discretization.centred import CrankNicolsonStencil, ForwardEuler
from wgframework.primal_dual.discretization.staggered import Staggered, Upwind
from wgframework.primal_dual.prox.cost import PowerCost, RelativisticCost
from wgframework.primal_dual.prox.linear import CubicProx, NewtonProx
from wgframework.primal_dual.solver import PrimalDual
from wgframework.primal_dual.splitter.douglas_rachford import DouglasRachford
from wgframework.primal_dual.splitter.primal_dual import PD3O, ChambollePock
from wgframework.static.solver import Static
from wgframework.stepping.scheme.second_order import BDF2, SDIRK2
from wgframework.stepping.scheme.variational import JKO, CrankNicolsonScheme
from wgframework.studies.catalogue import aggregation, controls, forced, geodesics, spreading


@hookimpl
def wgframework_components() -> list[tuple[str, type]]:
    """Pairs, not a mapping, since one name serves two kinds."""
    return [
        ("grid", Grid),
        ("uneven", UnevenGrid),
        ("radial", RadialGrid),
        ("staggered", Staggered),
        ("upwind", Upwind),
        ("forward-euler", ForwardEuler),
        ("crank-nicolson", CrankNicolsonStencil),
        ("diffusion", local.Diffusion),
        ("local", local.LocalEnergy),
        ("density-cap", cap.DensityCap),
        ("potential", Potential),
        ("relative-entropy", RelativeEntropy),
        ("fisher", gradients.FisherInformation),
        ("total-variation", gradients.TotalVariation),
        ("interaction", interaction.Interaction),
        ("power-law", interaction.PowerLawInteraction),
        ("morse", interaction.MorseInteraction),
        ("gaussian", interaction.GaussianInteraction),
        ("newtonian", interaction.NewtonianInteraction),
        ("exact", ExactConstraints),
        ("relaxed", RelaxedConstraints),
        ("newton", NewtonProx),
        ("cubic", CubicProx),
        ("power-cost", PowerCost),
        ("relativistic-cost", RelativisticCost),
        ("douglas-rachford", DouglasRachford),
        ("chambolle-pock", ChambollePock),
        ("pd3o", PD3O),
        ("jko", JKO),
        ("crank-nicolson", CrankNicolsonScheme),
        ("bdf2", BDF2),
        ("sdirk2", SDIRK2),
        ("primal-dual", PrimalDual),
        ("finite-volume", FiniteVolume),
        ("static", Static),
        ("limited", rules.LimitedFlux),
        ("upwind", rules.UpwindFlux),
        ("scharfetter-gummel", rules.ScharfetterGummelFlux),
        ("central", rules.CentralFlux),
        ("absorbing", conditions.Absorbing),
        ("fixed-density", conditions.FixedDensity),
        ("fixed-flux", conditions.FixedFlux),
        ("robin", conditions.Robin),
        ("ornstein-uhlenbeck", spreading.OrnsteinUhlenbeck),
        ("barenblatt", spreading.BarenblattFlow),
        ("fast-diffusion", spreading.FastDiffusion),
        ("fokker-planck", spreading.FokkerPlanck),
        ("drift", spreading.Drift),
        ("barrier", spreading.Barrier),
        ("fourth-order", spreading.FourthOrder),
        ("cap", spreading.Cap),
        ("first-passage", forced.FirstPassage),
        ("rotation", forced.Rotation),
        ("semicircle", aggregation.Semicircle),
        ("ring", aggregation.Ring),
        ("disc", aggregation.Disc),
        ("mill", aggregation.Mill),
        ("aggregation-diffusion", aggregation.AggregationDiffusion),
        ("keller-segel", aggregation.KellerSegel),
        ("metastability", aggregation.Metastability),
        ("blow-up", aggregation.BlowUp),
        ("gaussian-geodesic", geodesics.GaussianGeodesic),
        ("skyline", geodesics.Skyline),
        ("discs", geodesics.Discs),
        ("pac-man", geodesics.PacMan),
        ("bridge", controls.Bridge),
        ("trapped-bridge", controls.TrappedBridge),
        ("congestion", controls.Congestion),
    ]
