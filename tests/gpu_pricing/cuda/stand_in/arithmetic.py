"""PTX's instructions that only compute, as C expressions.

Each function takes an `Instruction`, whose ``value(k)`` is operand k in the instruction's type.
"""

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_WHOLE = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "rint"}


def _operator(op):
    left, right = op.value(1), op.value(2)
    if op.name in ("div", "rem") and not op.is_real:
        return f"{right} ? {left} {_OPERATORS[op.name]} {right} : -1"  # a GPU does not trap
    return f"{left} {_OPERATORS[op.name]} {right}"


def _multiply(op):
    if op.is_real:
        return _operator(op)
    wide = "__int128" if op.kind[0] == "s" else "unsigned __int128"
    product = f"(u64){op.value(1)} * (u64){op.value(2)}"
    if "hi" in op.modifiers:
        product = f"(u64)(({wide}){op.value(1)} * {op.value(2)} >> {op.bits})"
    return f"{product} + {op.value(3, op.result)}" if op.name == "mad" else product


def _shift(op):
    by = op.value(2, "u32")
    if op.name == "shr" and op.kind[0] == "s":
        return f"{op.value(1)} >> ({by} < {op.bits} ? {by} : {op.bits - 1})"
    return f"{by} < {op.bits} ? (u64){op.value(1)} {'<<' if op.name == 'shl' else '>>'} {by} : 0"


def _extreme(op):
    left, right = op.value(1), op.value(2)
    if op.is_real:
        return f"f{op.name}({left}, {right})"
    return f"{left} {'<' if op.name == 'min' else '>'} {right} ? {left} : {right}"


def _compare(op):
    left, right, how = op.value(1), op.value(2), op.modifiers[0]
    unordered = f"isunordered({left}, {right})" if op.is_real else "0"
    if how in ("nan", "num"):
        return unordered if how == "nan" else f"!{unordered}"
    test = f"{left} {_COMPARISONS[how[:2]]} {right}"
    return f"{unordered} || {test}" if how[2:] == "u" else f"!{unordered} && {test}"


def _convert(op):
    value = op.value(1)
    if op.modifiers[0] in _TO_WHOLE:
        value = f"{_TO_WHOLE[op.modifiers[0]]}({value})"
    if not op.is_real or op.result[0] == "f":
        return value
    bits, signed = int(op.result[1:]), op.result[0] == "s"
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    clipped = (
        f"{value} <= {low}.0 ? {low % 2**64}ull : {value} >= {high}.0 ? {high}ull : (u64)({op.result}){value}"
    )
    return f"isnan({value}) ? {2**63 if bits == 64 else 0}ull : {clipped}"


def _extract(op):
    start, length = op.value(2, "u8"), op.value(3, "u8")
    return f"({op.kind[0]}64)((u64){op.value(1)} << (64 - {start} - {length})) >> (64 - {length})"


def _insert(op):
    mask = f"(((1ull << {op.value(4, 'u8')}) - 1) << {op.value(3, 'u8')})"
    return f"({op.value(2)} & ~{mask}) | (((u64){op.value(1)} << {op.value(3, 'u8')}) & {mask})"


def _reverse(op):
    return " | ".join(f"(u64)({op.value(1)} >> {bit} & 1) << {op.bits - 1 - bit}" for bit in range(op.bits))


EXPRESSIONS = dict.fromkeys(_OPERATORS, _operator) | {
    "mul": _multiply,
    "mad": _multiply,
    "shl": _shift,
    "shr": _shift,
    "min": _extreme,
    "max": _extreme,
    "setp": _compare,
    "cvt": _convert,
    "bfe": _extract,
    "bfi": _insert,
    "brev": _reverse,
    "mov": lambda op: op.value(1),
    "neg": lambda op: f"-{op.value(1)}",
    "not": lambda op: f"{'!' if op.kind == 'pred' else '~'}{op.value(1)}",
    "abs": lambda op: (
        f"fabs({op.value(1)})" if op.is_real else f"{op.value(1)} < 0 ? -{op.value(1)} : {op.value(1)}"
    ),
    "sqrt": lambda op: f"sqrt({op.value(1)})",
    "rcp": lambda op: f"1 / {op.value(1)}",
    "fma": lambda op: f"fma{'f' * (op.bits == 32)}({op.value(1)}, {op.value(2)}, {op.value(3)})",
    "selp": lambda op: f"{op.value(3, 'pred')} ? {op.value(1)} : {op.value(2)}",
    "popc": lambda op: f"__builtin_popcountll({op.value(1)})",
    "clz": lambda op: f"{op.value(1)} ? __builtin_clzll({op.value(1)}) - {64 - op.bits} : {op.bits}",
}
