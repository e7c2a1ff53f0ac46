"""One kernel's PTX as a C function that runs a thread up to its next barrier, store or atomic.

Every register is a 64-bit word. Those that outlive a straight run of code are kept in the thread, so the
function can return anywhere and be resumed. Whatever is not known here is refused.
"""

import re
from collections import defaultdict

from tests.gpu_pricing.cuda.stand_in.arithmetic import EXPRESSIONS

_TYPE = re.compile(r"[usbf](8|16|32|64)|pred")
_UNSUPPORTED = {"sat", "cc", "ftz", "approx", "NaN", "rz", "rm", "rp", "warp", "const"}
_ATOMICS = {"add": "held + given", "exch": "given", "min": "given < held ? given : held"}
_ATOMICS["max"] = "given > held ? given : held"
_SCOPE = re.compile(r"\{\s*(\.reg.*?;)\s*\}", re.DOTALL)
_PLACE = ("%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x")


def _unscoped(scope):
    """The registers that are declared inside braces may hide others of the same names."""
    text = scope[1]
    for name in re.findall(r"\.reg\s+\.\w+\s+%?(\w+)\s*;", text):
        text = re.sub(rf"(?<![\w.])%?{name}\b", f"%inner_{name}", text)
    return text


class Instruction:
    """`kind` is the type of its operands, and `result` that of the register that it writes."""

    def __init__(self, text, kernel):
        opcode, _, operands = re.sub(r"\s+", " ", text).partition(" ")
        self.name, *self.modifiers = opcode.split(".")
        self.operands = [part.strip() for part in re.findall(r"\s*\{[^}]*\}|[^,]+", operands)]
        if _UNSUPPORTED.intersection(self.modifiers) or "|" in operands:
            raise NotImplementedError(text)
        kinds = [modifier for modifier in self.modifiers if _TYPE.fullmatch(modifier)] or ["pred"]
        self.kind, self.result, self._kernel = kinds[-1], kinds[0], kernel
        self.bits, self.is_real = 1 if self.kind == "pred" else int(self.kind[1:]), self.kind[0] == "f"
        if "wide" in self.modifiers:
            self.result = f"{self.kind[0]}{2 * self.bits}"
        self.result = {"setp": "pred", "popc": "u32", "clz": "u32"}.get(self.name, self.result)

    def value(self, position, kind=None):
        return self._kernel.read(self.operands[position], kind or self.kind)

    def parts(self, position):
        """The registers of an operand that may be a vector."""
        return [part.strip() for part in self.operands[position].strip("{}").split(",")]


class Translation:
    """`source` defines a `Kernel` of thread.h, named ``kernel``."""

    def __init__(self, ptx):
        ptx = re.sub(r"//.*", "", ptx)
        if ".func" in ptx:
            raise NotImplementedError("a call that was not inlined")
        header, _, body = ptx[ptx.index(".entry") :].partition("{")
        self.parameters = re.findall(r"\.param\s+\.[usb]64\s+([\w$]+)", header)
        assert len(self.parameters) == header.count(".param"), "every parameter must be a word"
        self._symbols, self._bytes = {}, {"shared": 0, "local": 0}
        for space, name, size in re.findall(
            r"\.(shared|local)\s+\.align\s+\d+\s+\.b8\s+([\w$]+)\[(\d+)\]", ptx
        ):
            self._symbols[name] = self._bytes[space]
            self._bytes[space] += -(-int(size) // 16) * 16
        self._runs_of, self._run, self._accesses, self._lines = defaultdict(set), 0, 0, []
        for statement in _SCOPE.sub(_unscoped, body[: body.rindex("}")]).split(";"):
            self._statement(statement)
        kept = [name for name, runs in self._runs_of.items() if len(runs) > 1]
        sizes = len(kept), self._accesses, self._bytes["shared"], self._bytes["local"]
        self.source = "\n".join(
            [
                '#include "thread.h"',
                *(f"#define {name} registers[{at}]" for at, name in enumerate(kept)),
                "static int step(Thread *thread, Launch *launch) {",
                "u64 *const restrict registers = thread->registers;",
                *(f"u64 {name};" for name, runs in self._runs_of.items() if len(runs) == 1),
                "if (thread->resume) goto *thread->resume;",
                *self._lines,
                "return EXITED; }",
                "const Kernel kernel = {{step, {}, {}, {}, {}}};\n".format(*sizes),
            ]
        )

    def read(self, operand, kind):
        word = self._word(operand)
        return f"as_{kind}({word})" if kind[0] == "f" else f"(({kind}){word})"

    def _write(self, operand, kind, expression):
        if operand == "_":
            return ""
        cast = f"bits_{kind}" if kind[0] == "f" else "!!" if kind == "pred" else f"({kind})"
        return f"{self._word(operand)} = {cast}({expression});"

    def _word(self, operand):
        if operand.startswith("!"):
            return f"(!{self._word(operand[1:])})"
        if operand in _PLACE:
            return f"thread->{operand[1:-2]}"
        if operand in self._symbols:
            return f"{self._symbols[operand]}ull"
        if re.fullmatch(r"0[df][0-9A-F]+", operand):
            return f"0x{operand[2:]}ull"
        if re.fullmatch(r"-?(0x[0-9a-fA-F]+|\d+)U?", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ull"
        if not re.fullmatch(r"%?[A-Za-z_]+\d*", operand):
            raise NotImplementedError(f"the operand {operand}")
        self._runs_of[name := f"R{operand.lstrip('%')}"].add(self._run)
        return name

    def _statement(self, text):
        while found := re.match(r"\s*(?:[{}]|([\w$]+):)", text):
            text = text[found.end() :]
            if found[1]:
                self._run += 1
                self._lines.append(f"{found[1]}:;")
        text = text.strip()
        if text and not text.startswith("."):
            guard, text = text[1:].split(None, 1) if text.startswith("@") else (None, text)
            condition = f"if ({self.read(guard, 'pred')}) " if guard else ""
            self._lines.append(f"{condition}{{ {self._code(Instruction(text, self))} }}")

    def _code(self, op):
        if op.name == "mov" and "{" in "".join(op.operands):
            return self._repack(op)
        if op.name in EXPRESSIONS and (op.name != "setp" or len(op.operands) == 3):
            return self._write(op.operands[0], op.result, EXPRESSIONS[op.name](op))
        if not hasattr(self, f"_do_{op.name}"):
            raise NotImplementedError(".".join([op.name, *op.modifiers]))
        return getattr(self, f"_do_{op.name}")(op)

    def _repack(self, op):
        if op.operands[0].startswith("{"):
            bits = op.bits // len(op.parts(0))
            parts = enumerate(op.parts(0))
            return "".join(
                self._write(part, f"b{bits}", f"{op.value(1)} >> {at * bits}") for at, part in parts
            )
        bits = op.bits // len(op.parts(1))
        pieces = [f"(u64){self.read(part, f'b{bits}')} << {at * bits}" for at, part in enumerate(op.parts(1))]
        return self._write(op.operands[0], op.kind, " | ".join(pieces))

    def _pause(self, why, condition="1"):
        self._run += 1
        return f"if ({condition}) PAUSE(resume{self._run}, {why}) resume{self._run}:;"

    def _cell(self, op, position, count=1):
        """Code that checks the address in an operand, and points ``cell`` at it."""
        base, _, offset = op.operands[position][1:-1].partition("+")
        pointer, size = f"volatile {op.kind} *cell = (volatile {op.kind} *)", count * op.bits // 8
        if "param" in op.modifiers:
            return f"{pointer}((char *)(launch->parameters + {self.parameters.index(base)}) + {offset or 0});"
        address = f"{self._word(base)} + {offset or 0}"
        for space, held in self._bytes.items():
            if space in op.modifiers:
                check = f"u32 address = {address}; if ((u64)address + {size} > {held}) return BAD_ADDRESS;"
                return f"{check} {pointer}(thread->{space} + address);"
        self._accesses += 1
        check = f"CHECK({self._accesses - 1}, address, {size})"
        if "global" not in op.modifiers:
            spaces = (f"address - (u64)thread->{space} >= {held}" for space, held in self._bytes.items())
            check = f"if ({' && '.join(spaces)}) {{ {check} }}"
        return f"u64 address = {address}; {check} {pointer}address;"

    def _do_ld(self, op):
        parts = op.parts(0)
        cell = self._cell(op, 1, len(parts))
        return cell + "".join(self._write(part, op.kind, f"cell[{at}]") for at, part in enumerate(parts))

    def _do_st(self, op):
        pause, parts = self._pause("PREEMPTED", "thread->preempts"), op.parts(1)
        stores = "".join(f"cell[{at}] = {self.read(part, op.kind)};" for at, part in enumerate(parts))
        return pause + self._cell(op, 0, len(parts)) + stores

    def _do_atom(self, op):
        pause = self._pause("PREEMPTED", "thread->preempts")
        if "cas" in op.modifiers:
            new = f"held == given ? {op.value(3)} : held"
        else:
            (new,) = (_ATOMICS[modifier] for modifier in op.modifiers if modifier in _ATOMICS)
        update = f"{op.kind} held = *cell, given = {op.value(2)}; *cell = {new};"
        return pause + self._cell(op, 1) + update + self._write(op.operands[0], op.kind, "held")

    def _do_red(self, op):
        op.operands.insert(0, "_")
        return self._do_atom(op)

    def _do_cvta(self, op):
        space = next(modifier for modifier in op.modifiers if modifier in ("global", *self._bytes))
        base = "0" if space == "global" else f"(u64)thread->{space}"
        return self._write(
            op.operands[0], op.kind, f"{op.value(1)} {'-' if 'to' in op.modifiers else '+'} {base}"
        )

    def _do_bar(self, op):
        if "sync" in op.modifiers:
            return self._pause(self._run + 1)
        if "or" not in op.modifiers:
            raise NotImplementedError("a barrier that is neither sync nor red.or")
        vote = f"thread->vote = {op.value(-1, 'pred')};"
        return vote + self._pause(self._run + 1) + self._write(op.operands[0], "pred", "thread->vote")

    _do_barrier = _do_bar

    def _do_bra(self, op):
        return f"goto {op.operands[0]};"

    def _do_ret(self, op):
        return "return EXITED;"

    def _do_trap(self, op):
        return "return TRAPPED;"
