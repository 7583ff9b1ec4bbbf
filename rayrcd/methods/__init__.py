"""Update rules and their constants, one file a method."""

METHODS = {
    "rcd": "rayrcd.methods.rcd:RCD",
    "esdacd": "rayrcd.methods.esdacd:ESDACD",
    "gossip": "rayrcd.methods.gossip:Gossip",
    "heavy-ball": "rayrcd.methods.heavy_ball:HeavyBall",
    "ssda": "rayrcd.methods.ssda:SSDA",
    "projected-gradient": "rayrcd.methods.projected_gradient:ProjectedGradient",
    "centre-free": "rayrcd.methods.centre_free:CentreFree",
    "gradient-tracking": "rayrcd.methods.gradient_tracking:GradientTracking",
    "exact-diffusion": "rayrcd.methods.exact_diffusion:ExactDiffusion",
    "nsync": "rayrcd.methods.nsync:NSync",
    "stochastic": "rayrcd.methods.stochastic:Stochastic",
    "async": "rayrcd.methods.asynchronous:Asynchronous",
}

RCD_VARIANTS = {
    "composite": "rayrcd.methods.composite:design",
    "constrained": "rayrcd.methods.constrained:design",
    "coupled": "rayrcd.methods.coupled:design",
    "margins": "rayrcd.methods.margins:design",
}
"""For each `Form.structure` but the exchange form, RCD's `design(method, task)`."""
