"""The words of column headings, in lower case and without accents."""

import re
import unicodedata

LONGEST_TEXT = 400  # characters of a heading or a remark that are searched, to bound the time


def fold(text: str) -> str:
    """`text` in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not "\u0300" <= c < "\u0370"))


def _any(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns))


# Searched for in a whole name, in this order: "current temperature" is a temperature.
NAMES = {
    "temperature": _any(
        r"temper|\btemp\b|teplot|lampotila|homersek|sicaklık|sicaklik|suhu",
        "температур|θερμοκρασ|温度|溫度|온도",
    ),
    "time": _any(
        r"\btime|zeit|\btemps\b|tiempo|\btempo\b|\btijd|\bczas|elapsed|время|时间|時間|시간"
    ),
    "frequency": _any(r"\bfre[qck]|czestotliw|частот|频率|頻率|周波数|주파수"),
    "capacitance": _any(r"[ck]apa[cszt]|\bcap\b|pojemno|емкост|ємніст|电容|電容|容量|용량"),
    "conductance": _any(r"[ck]ondu[ck]?t|leitwert|проводим|电导"),
    "reactance": _any("rea[ck]tan"),
    "resistance": _any(r"resist[ae]n|widerstand|сопротивл|电阻|電阻|抵抗|저항"),
    "current": _any(
        r"\bcurr?\b|curr?ent|corr?i?ente|courant|intensi(?:te|dad|ta)|strom|stroom|strøm|\bprad",
        r"natezen|proud|\bvirta|\baram|\bak[ıi]m|\barus|struja|amperage|leakage",
        r"\bток|струм|ρευμα|电流|電流|전류",
    ),
    "voltage": _any(
        r"volta[gj]|\bvolt\b|\bbias|tensi[ou]|tensao|spann[ui]n|spe?a?nn?ing|spænding|poten[cstz]ial",
        r"napie[ct]|napeti|napon|jannite|feszults|gerilim|tegangan|\bddp\b",
        "напряж|напруг|ταση|电压|電壓|電圧|전압|偏压",
    ),
}

_TERMINALS = "anode|cathode|drain|gate|source|src|bulk|sub|base|emitter|collector|diode"
_SUBSCRIPTS = (
    f"{_TERMINALS}|(?!al|ar|ol|er|dx|nt|nd)[a-z]{{1,2}}|out|bias|dut|led|pad|det|dio|fwd|rev"
    "|set|meas|mess|mis|app|smu|tot|total|dark|light|leak|abs|fit|sweep|diodo|avg|mean|gr|guard"
    "|shunt|supply|sense|res|ext"
)
# Matched against one word of a name.
SYMBOLS = {
    "voltage": _any(
        f"v(?:{_SUBSCRIPTS})?",
        "u(?:[adfrz]|ak|be|diode|led|mess|in)?",
        f"(?:{_TERMINALS}|dc|[ab])v",
        "volts|ewe",  # the second is a potentiostat's working electrode
    ),
    "current": _any(f"[ij](?:{_SUBSCRIPTS})?", f"(?:{_TERMINALS}|dc|[ab])i", "amps?"),
    "capacitance": _any("c(?:[psjdm]|meas|par|ser|tot|corr|dut)?"),
    "temperature": _any("t(?:[abcdjks]|set|meas|sample|amb|chuck|emp)?"),
    "frequency": _any("f"),
    "conductance": _any("gp?"),
    "resistance": _any("r[ps]?"),
    "reactance": _any("x"),
}
# What else an LCR meter logs. Matched against a whole name, with no spaces or underscores.
IMPEDANCE_PARTS = {
    "resistance": _any(r"z'|z?re(?:al)?|re(?:al)?\(?z\)?"),
    "reactance": _any("z(?:''|\"|im|imag)", r"im(?:ag)?\(?z\)?", "xs"),
    "impedance": _any(r"\|?z\|?|z(?:mod|mag|abs)|(?:abs|mag)\(?z\)?|imped[ae]n(?:[zs]|c[ei]a?|za)"),
    "admittance": _any(r"\|?y\|?|admitt?an(?:ce|z)"),
    "susceptance": _any("bp?|susceptance"),
    "phase": _any(r"(?:theta|θ|ϑ|phi|φ|phase(?:angle|nwinkel)?|angle|fase)\(?[zy]?\)?|zphz"),
    "dissipation": _any(
        r"df?|dissipation(?:factor)?|loss(?:tangent|factor)?|verlustfaktor|(?:tan|tg)\(?(?:δ|d|delta)\)?"
    ),
    "quality": _any("q(?:factor)?|quality(?:factor)?"),
    "G/ω": _any("gp?/(?:w|ω|omega)"),
}
# Parameter analysers name a terminal's readings so, and always log them in SI units.
ANALYSER_NAME = re.compile(
    rf"(?:{_TERMINALS}|[ab])[vi](?:\(\d+\))?|(?:c[ps]|gp|r[ps]|dcv|f)_[a-z]{{2}}|smu\d_[vi](?:\(\d+\))?"
)

FUNCTION = _any(r"\b(?:log|ln|lg|sqrt|inv\w*)\b", r"\b(?:ln|log)[ijv]\b")
# A column that holds something about a reading, and not the reading.
NOT_A_READING = _any(
    r"\b(?:err\w*|sd|std\w*|stdev|dev|sig(?:ma)?|unc\w*|incert\w*|inc|delta|tol\w*|noise|rms)\b",
    r"fehler|unsicher|abweich|\becart|desvi|deviat|niepewn|погрешн|ошибк|误差|誤差|偏差|[σδ±]",
    r"^(?:[dsue] ?[viut]|[sue] ?c|d c)\b|\b[viuct](?:err|std|sd)\b",
    FUNCTION.pattern,
    r"\b(?:fit\w*|theo\w*|teor\w*|residu\w*|slope|sensitiv\w*)\b",
    r"\b(?:range|limit|compl\w*|status|ac|osc\w*|amplitude|ratio|coeff\w*|offset|fraction\w*)\b",
)
# Words that make one column the better or the worse of two with the same quantity.
PREFERRED = _any(
    r"\b[viutc]?(?:meas\w*|mess\w*|gemessen\w*|mesur\w*|medid\w*|misur\w*|actual|sensed?|read\w*)\b",
    r"\b[viu]?(?:pad|elm|corr|corrected|cp)\b",
)
AT_THE_DEVICE = _any(r"\b[vu]?(?:diod\w*|dut|led|det|detector|device|sample)\b|\b[vu] ?[df]\b")
SET_POINT = _any(
    r"\b[viut]?(?:set\w*|nominal|target|soll\w*|program\w*|prog|applied|app|sweep|source|src)\b",
    r"\b[vu] ?in\b|^control$",
)
SECONDARY = _any(
    r"\b[viu]?(?:tot\w*|guard\w*|gr|ring|supply|psu|abs|resist\w*|shunt|heater|ambient|room|air)\b",
    r"\b(?:cs|calc\w*|model|step|level|open|photo\w*|ref\w*|fuente|fonte|quelle|gen\w*|batter\w*)\b",
    r"\b(?:min|max|per|norm\w*|ece|analog|aux\w*)\b|^[vuic] e$",
)
SHUNT = _any(r"shunt|resist|widerstand|\b[vu]? ?(?:r|rs|res|sh|sense)$")
SUPPLY = _any(
    r"\b[vu]?(?:supply|psu|source|src|in|tot\w*|gen\w*|batter\w*|quelle|fuente|fonte|cc)\b"
)
INDEX = _any(r"^(?:index|indice|idx|no|nr|n|num\w*|point\w*|data points|row|item|索引|序号|番号)$")
FLAG = _any(r"compl|source limit|overfl|overl|questionable")
STATUS = _any(r"^(?:flags?|status|state)$")
SUMMARY = _any(
    r"(?:total\w*|sum\w*|somme|mean|average|avg|median|min(?:im\w+)?|max(?:im\w+)?|count|mittelwert"
    r"|moyenne|media|promedio|gesamt|st(?:andar)?d\.? ?(?:dev\w*)?|stdev|итого|среднее|合计|平均值?"
    r"|最[大小]值|标准偏差|变异系数):?"
)
CHARGE = _any(r"^d?q\b|charge|ladung|\bcar[ig]c?a\b")
DENSITY = _any(r"densi|dichte|密度|^j\w{0,5}\b|\bj$")
AREA = _any(r"\barea\b|flache|\baire\b|surface|superfic|площадь|面积|面積")
