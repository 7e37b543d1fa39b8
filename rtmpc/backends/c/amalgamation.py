"""Many C modules as one text, without the branches that the configuration rules out."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from rtmpc.files import bundled

_INCLUDE = re.compile(r'#include ([<"])(.+)[>"]')
_GUARD = re.compile(r"(?s)#ifndef (\w+_H)\n#define \1\n(.*)#endif\n$")
_OPERATORS = {"&&": " and ", "||": " or ", "!": " not "}


@functools.cache
def module(path: str) -> str:
    return (bundled("codegen") / path).read_text(encoding="utf-8")


@dataclass
class Amalgamation:
    macros: Mapping[str, str]
    generated: Mapping[str, str]  # in place of codegen/example; taken as it is
    named: Callable[[str], str]  # gives a module's text the controller's name
    included: set[str] = field(default_factory=set)

    def expand(self, path: str, *, banner: bool = True) -> str:
        """The file after those that it includes, each of them once."""
        if path in self.included:
            return ""
        self.included.add(path)
        title = f"\n/* {f' {path} ':=^94} */\n" if banner else "\n"
        if path in self.generated:
            return title + self.generated[path]
        before, own = "", ""
        for line in self._in_force(_GUARD.sub(r"\2", module(path))):
            if not (found := _INCLUDE.match(line)) or found[1] == "<":
                own += self.named(line)
            elif "typedef" in own:  # which the included file may need
                own += self.expand(found[2], banner=banner)
            else:
                before += self.expand(found[2], banner=banner)
        listing = path == "amalgamation.c"
        return re.sub(r"\n{3,}", "\n\n", before if listing else before + title + own)

    def _in_force(self, text: str) -> Iterator[str]:
        branches: list[bool | None] = []  # None where only the compiler can tell
        for line in text.splitlines(keepends=True):
            word, decided = line.split(maxsplit=1)[0] if line[0] == "#" else "", False
            if word.startswith("#if"):
                branches.append(self._value(line[4:]) if word == "#if" else None)
            if word.startswith(("#if", "#else", "#endif")):
                decided = branches[-1] is not None
            if word == "#else" and decided:
                branches[-1] = not branches[-1]
            if not decided and False not in branches:
                yield line
            if word == "#endif":
                branches.pop()

    def _value(self, condition: str) -> bool | None:
        condition = condition.partition("/*")[0]
        if not set(re.findall(r"[A-Za-z_]\w*", condition)) <= self.macros.keys():
            return None
        words = {**self.macros, **_OPERATORS}
        return bool(eval(re.sub(r"RTMPC_\w+|&&|\|\||!(?!=)", lambda w: words[w[0]], condition)))
