"""What column names mean, whatever their letter case, spacing and punctuation."""

from __future__ import annotations

import re
import unicodedata

Role = re.Pattern[str]

_PERSON = "user|node|vertex|person|account|member|customer|actor|author|screen|profile"
_ID = f"({_PERSON})?(id|name|label|handle)?"


def _end(words: str) -> Role:
    return re.compile(f"({words}){_ID}|({_PERSON}|id)(id)?({words})(id)?")


SOURCE = _end("source|src|from|influencer|sender|origin|referrer|inviter|start|(influenced|referred|invited)by")
TARGET = _end("target|tgt|trg|dst|dest|destination|to|influenced|influencee|receiver|recipient|referred|invitee|end")
FOLLOWER = _end("follower|followers|followedby|subscriber|fan|truster|trustor")
FOLLOWEE = _end("followee|followed|following|follows|followerof|fanof|leader|trustee|trusted")
FIRST_END = re.compile(f"({_PERSON}|id|name)(id)?(1|a)(id)?")
SECOND_END = re.compile(f"({_PERSON}|id|name)(id)?(2|b)(id)?")
PROBABILITY = re.compile("(edge|influence|activation|act|propagation)?(probability|prob|proba|p)(pct|percent)?")
WEIGHT = re.compile("(edge|link)?(weight|weights|w|wt)(pct|percent)?")
COUNT = re.compile("count|counts")
RATE = re.compile("(transmission)?rate")
SHAPE = re.compile("(weibull)?shape")
SCALE = re.compile("(weibull)?scale")
DIRECTION = re.compile("(edge)?type|direction|directed")
CURRENCY = re.compile(".*(currency|ccy|währung|waehrung|devise|moneda|moeda|valuta|waluta)(code|iso|id)?|curr?")
TRUTH = {"true": True, "t": True, "1": True, "yes": True, "false": False, "f": False, "0": False, "no": False}
# In order of preference.
USER_KEYS = (
    re.compile("user(id)?"),
    re.compile(f"({_PERSON})?id|uid|node|vertex"),
    re.compile(f"({_PERSON})(name)?|name|handle|label|adopter"),
)
VALUE = re.compile("(value|payment|cost|price|amount|fee|revenue|bid)s?(in)?(usd|eur|gbp|chf|jpy|cny)?")
CHANCE = re.compile(
    "(acceptance|organic|value|chance|probability|prob|p|rate|share|percent|percentage|pct)"
    "(chance|probability|prob|rate|share)?(in)?(pct|percent)?"
)
PERCENT = re.compile("%|pct|percent", re.IGNORECASE)  # anywhere in a column's name
CASCADE = re.compile("(cascade|item|product|meme|url|hashtag|topic|campaign|post|story|photo)(id|name)?")
TIME = re.compile("(adoption|event)?(time|timestamp|date|datetime)(utc|s|ms)?|t|ts|when|(created|adopted)(at)?")
ZONE = re.compile("(time)?zone|tz|utcoffset")
INDEX = re.compile("|unnamed0|index|idx|row|rowid|no|nr|indexlevel0")
NUMBERED_HEADER = ["", "0", "1"]  # of a data frame with no names, after its index
UNNAMED_INDEX = "Unnamed: 0"  # what pandas calls an index that it reads back
DEFAULT_NAME = re.compile("(V|X|_c|[Cc]olumn_?)[0-9]+")  # given by R, Spark, Power Query and Polars
HEADER_WORD = re.compile(f"({_PERSON}|source|target|friend|contact|name|id|col|column)s?(id|name)?[ab]?")
# Graph databases write `weight:double`, `tags:string[]` and `person:START_ID(User)`.
_TYPES = (
    "int|integer|long|short|byte|float|double|decimal|number|bool|boolean|char|string|text|(local)?(date|time|datetime)"
)
_TYPED = re.compile(rf"(.*?)\s*::?\s*(?:((?:start_|end_)?id|type)|{_TYPES})\d*(\[\]|\(.*\)|\{{.*\}})?", re.IGNORECASE)


def untyped(name: str) -> str:
    return (typed[1] or name) if (typed := _TYPED.fullmatch(name[:200])) else name


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_in(name: str) -> list[str]:
    """Of `followedByUser` or `followed_by_user`: `followedby` and `user`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold()
    return re.sub(r" (by|of)\b", r"\1", spaced).split()


def named(names: list[str], role: Role) -> list[int]:
    """The columns whose name, with or without a unit in brackets, has this meaning."""
    names = [
        (typed[2] or typed[1]) if ":" in name and (typed := _TYPED.fullmatch(name[:200])) else name for name in names
    ]
    bare = [re.sub(r"(?<=.)[(\[\uff08].{0,30}[)\]\uff09]$", "", name) for name in names]
    return [position for position, name in enumerate(bare) if role.fullmatch(folded(name))]


def user_keys(names: list[str]) -> list[int]:
    """The columns with the best name for a user's id."""
    return next((found for role in USER_KEYS if (found := named(names, role))), [])
