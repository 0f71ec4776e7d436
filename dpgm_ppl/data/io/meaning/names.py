"""What people call their columns, as `name_key` gives it."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _couples(text: str) -> list[tuple[str, str]]:
    return [(a, b) for a, _, b in (couple.partition("-") for couple in text.split())]


def words_of(title: str) -> list[str]:
    """The words of a header cell: `movieId` and `movie_id` are both movie and id."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*", title)]


_SOURCE = _words("source src from sender origin ego tail caller von quelle absender origen expediteur")
_TARGET = _words(
    "target tgt trg dst dest destination to receiver recipient alter head callee nach an ziel empfanger "
    "destino cible destinataire"
)
# Names that mean something only together: `i` is the source beside `j` and the target beside `u`.
_COUPLES = _couples("u-v u-i i-j a-b x-y user-item")
_ACTS = _couples(
    "subject-object subj-obj actor-recipient actor-receiver actor-target initiator-recipient "
    "initiator-receiver initiator-target giver-receiver giver-recipient donor-recipient"
)
# Neither of these is clearly the source, so the first column is.
_PARTIES = _couples(
    "seller-buyer lender-borrower creditor-debtor exporter-importer reporter-partner payer-payee "
    "follower-followee citing-cited winner-loser home-away mentor-mentee supplier-customer"
)
# The two ends of a name that is otherwise the same: start_station and end_station.
_ENDS = _couples(
    "start-end start-stop from-to source-target src-dst src-dest origin-destination origin-dest orig-dest "
    "sender-receiver sender-recipient pickup-dropoff pu-do departure-arrival dep-arr rental-return home-away "
    "head-tail"
)
_NOT_A_NODE = re.compile(
    "time|date|year|lat$|latitude|lng|lon$|longitude|score|goals|points|bytes|port$|^at$"
)
TIME = _words(
    "time t ts timestamp date datetime snapshot year month week day quarter period wave timestep step "
    "round hour season semester "
    "unixtime unixts epoch when datum zeit zeitstempel jahr fecha annee"
)
WEAK_TIME = _words("createdat created createdutc sent sentat start starttime startdate onset begin data")
PART_OF_DATE = _words("year month week day quarter jahr annee")
WEIGHT = _words("weight weights w count counts n value rating sign strength freq frequency gewicht anzahl")
NOT_A_ROLE = _words("id idx index unnamed0 label statelabel duration amount") | {""}
NODE = ("node", "nodes", "id", "nodeid", "vertex", "vertexid", "name", "label")  # the clearest first
FIRST = _words("first start from onset enter entry joined")
LAST = _words("last end to until terminus exit left")

RELATION = _words("relation rel relationid relationship predicate verb behaviour behavior")
INTERVALS = _words("timeset interval intervals timeinterval spell spells range timerange")
INSTANTS = _words("timestamps times dates years")
DATE_PARTS = {
    "time": _words("year yr yyyy jahr annee ano anno"),
    "quarter": _words("quarter qtr quartal"),
    "month": _words("month mon mo mm monat mois mes mese"),
    "week": _words("week wk weekofyear woche"),
    "day": _words("day dd dayofmonth tag jour dia giorno"),
    "hour": _words("hour hr hh stunde heure hora"),
    "minute": _words("minute min"),
}
# A spell's bounds, with any of these words around them: start, start_year, valid_from, ended_at.
_AROUND = (
    "(?:date|datetime|time|timestamp|ts|year|yr|month|week|day|wave|period|step|t|at|on|valid|active|datum)"
)
STARTS = re.compile(
    rf"{_AROUND}?(start|started|begin|began|beginn|onset|from|since|first|firstseen|formed|von|debut|inicio)"
    rf"{_AROUND}?|(t|time|date|year)[01]|styear"
)
ENDS = re.compile(
    rf"{_AROUND}?(end|ended|ende|stop|stopped|finish|finished|terminus|offset|to|until|till|last|lastseen|"
    rf"dissolved|dissolution|terminated|termination|expiry|expires|bis|fin){_AROUND}?|(t|time|date|year)[12]"
)
SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
SECONDS_IN |= {"days": 86_400, "weeks": 604_800}
TIE = _words("tie ties tied link linked edge connected connection exists adjacent adj")
MAYBE_TIE = _words("label y truth outcome present active observed status friend friends friendship")
FLAG = _words(
    "is has was same censored flag directed weekend reciprocal mutual sex gender male female statelabel "
    "duration distance size age"
)
CHANGE = _words("change op operation action event eventtype type status")
NOMINEE = _words(
    "friend bestfriend alter nomination nominee nom choice to recipient target neighbor neighbour"
)
CYCLIC = _words("semester season quarter month week day hour")
LEFT = re.compile("delet|remov|left|exit|expir|clos|cancel|divorc|dissol|end")  # in the name of a spell's end
PERSONS = _words(
    "user person people student pupil member actor director employee author customer client patient "
    "legislator voter investor worker player inventor editor reviewer"
)
BODIES = _words(
    "company firm organisation organization org school team bank country party hospital institution"
)
PEERS = _words(
    "manager boss supervisor partner follower followee parent child contact peer other mentor spouse"
)
COPIED = _words("cc bcc")
# Nodes of a kind that does not act, and so makes a second side.
THINGS = _words(
    "item movie film product book song track artist album game page article paper publication forum thread "
    "topic tag event course club group venue business restaurant place poi repo repository project board "
    "committee bill video ad app question job skill gene disease drug plant subreddit vote asin isbn sku "
    "store"
)
NOUNS = THINGS | _words(
    "id ids node nodes vertex name names label code number key index user person people student pupil member "
    "actor agent employee staff respondent participant subject author player team country state nation iso "
    "city region station airport firm company bank organisation organization org account address email "
    "wallet animal individual species patient customer client host school knoten nom nombre"
)
NOUNS |= {word for couple in (*_ACTS, *_PARTIES) for word in couple} | _SOURCE | _TARGET

_AFFIXES = ("", "id", "node", "nodeid", "name", "user", "userid", "address")
_SOURCES = frozenset(name for word in _SOURCE for x in _AFFIXES for name in (word + x, x + word))
_TARGETS = frozenset(name for word in _TARGET for x in _AFFIXES for name in (word + x, x + word))
_NUMBERED = frozenset(stem + end for stem in ("node", "id", "user", "person", "author") for end in "12abij")
PAIR = _SOURCES | _TARGETS | _NUMBERED | _words("u v i j userid itemid")
ALL = PAIR | TIME | WEAK_TIME | WEIGHT


def find(header: list[str], names: frozenset[str]) -> list[int]:
    """The positions of the columns with one of these names."""
    return [at for at, name in enumerate(header) if name in names]


def find_pairs(header: list[str]) -> list[tuple[int, int]]:
    """The (source, target) positions that the header allows, by the clearest names it has."""
    for sources, targets in ((_words("source"), _words("target")), (_SOURCE, _TARGET), (_SOURCES, _TARGETS)):
        if pairs := [(a, b) for a in find(header, sources) for b in find(header, targets)]:
            return pairs
    stems = [re.sub("(?<=.)id$", "", name) for name in header]

    def present(couples: list[tuple[str, str]]) -> list[tuple[int, int]]:
        return [(stems.index(a), stems.index(b)) for a, b in sorted(couples) if a in stems and b in stems]

    twins = [
        (name, name[:-1] + end)
        for name in header
        for start, end in ("12", "ab", "ij")
        if name[1:][-1:] == start and name[:-1] + end in header
    ]
    twins = [(a, b) for a, b in twins if not _NOT_A_NODE.search(a[:-1])]
    twins = [(a, b) for a, b in twins if a in _NUMBERED] or twins
    ends = [
        (name, other)
        for name in header
        for a, b in _ENDS
        for stem, other in (
            (name.removeprefix(a), b + name[len(a) :]),
            (name.removesuffix(a), name[: -len(a)] + b),
        )
        if stem != name and other in header and not _NOT_A_NODE.search(stem)
    ]
    by_name = [(header.index(a), header.index(b)) for a, b in dict.fromkeys(twins or ends)]
    parties = [(min(pair), max(pair)) for pair in present(_PARTIES)]
    numbered = by_name if twins and twins[0][0] in _NUMBERED else []
    return present(_COUPLES) or numbered or present(_ACTS) or parties or by_name
