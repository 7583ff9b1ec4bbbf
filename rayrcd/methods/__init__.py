"""Update rules and their constants, one file a method."""

METHODS = {
    "rcd": "rayrcd.methods.rcd.exchange:RCD",
    "esdacd": "rayrcd.methods.esdacd.rule:ESDACD",
    "gossip": "rayrcd.methods.baselines.gossip:Gossip",
    "heavy-ball": "rayrcd.methods.baselines.heavy_ball:HeavyBall",
    "ssda": "rayrcd.methods.baselines.ssda:SSDA",
    "projected-gradient": "rayrcd.methods.baselines.projected_gradient:ProjectedGradient",
    "centre-free": "rayrcd.methods.baselines.centre_free:CentreFree",
    "gradient-tracking": "rayrcd.methods.baselines.gradient_tracking:GradientTracking",
    "exact-diffusion": "rayrcd.methods.baselines.exact_diffusion:ExactDiffusion",
    "nsync": "rayrcd.methods.nsync:NSync",
    "stochastic": "rayrcd.methods.stochastic:Stochastic",
    "async": "rayrcd.methods.asynchronous:Asynchronous",
}

RCD_VARIANTS = {
    "composite": "rayrcd.methods.rcd.composite:design",
    "constrained": "rayrcd.methods.rcd.constrained:design",
    "coupled": "rayrcd.methods.rcd.coupled:design",
    "margins": "rayrcd.methods.rcd.svm:design",
}
"""For each `Form.structure` but the exchange form, RCD's `design(method, task)`."""
