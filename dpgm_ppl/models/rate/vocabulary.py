"""Our nearest term for a word of ergm, btergm, RSiena or amen."""

_NEAREST = {
    "match(x)": "nodematch samex same samexrecip homophily",
    "mix(x)": "nodemix",
    "node(x)": "nodecov nodefactor nodemain egoplusaltx",
    "sender(x)": "nodeocov nodeofactor egox ego xrow b1cov b1factor",
    "receiver(x)": "nodeicov nodeifactor altx alter xcol b2cov b2factor",
    "absdiff(x)": "simx similarity absdiffx diffx absdiffcat",
    "pair(x)": "edgecov dyadcov xdyad dyadic",
    "a product, such as sender(x):receiver(x)": "egoxaltx interaction",
    "mutual for links returned within a snapshot, and lag(reverse) for those returned in the next": (
        "recip mutuality asymmetric dcor"
    ),
    "lag(reverse)": "delrecip",
    "lag(link), or memory": "stability autoregression inertia persistence edgememory",
    "lag(partners), or closure. Both read earlier snapshots, and the groups make the triangles within one": (
        "transitivity transitive transitiveties transtrip transties transtriads transrectrip triangle "
        "triangles ttriple ttriad ctriple cycle3 cyclicalties gwesp dgwesp gwespff gwespbb esp gwdsp dgwdsp "
        "twopath nbrdist2 balance"
    ),
    "activity, and the memberships, which let nodes differ in their degrees": (
        "degree idegree odegree gwdegree gwidegree gwodegree kstar istar ostar sociality popularity inpop "
        "inpopsqrt outpop outpopsqrt outact outactsqrt inact inactsqrt isolates rvar cvar"
    ),
    "level for each snapshot. The groups set the overall density, so it needs no term": (
        "edges density outdegree intercept timecov rate"
    ),
}
_BY_WORD = {word: ours for ours, words in _NEAREST.items() for word in words.split()}


def nearest_term(word: str) -> str | None:
    return _BY_WORD.get(word.lower().replace("_", ""))
