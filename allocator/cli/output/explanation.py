"""Prints an explanation."""

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from allocator.audit.findings import Explanation
from allocator.audit.sentences import narrate
from allocator.cli.output.printing import console, plain, print_json


def print_explanation(explanation: Explanation, as_json: bool = False) -> None:
    if as_json:
        print_json(explanation.model_dump(mode="json"))
        return
    out = console()
    rendered: list[Text | Padding] = []
    for passage in narrate(explanation):
        rendered += [Text(""), Text(plain(passage.title), style="bold")]
        listed = Table.grid(padding=(0, 2))
        listed.add_column(style="cyan", overflow="fold")
        listed.add_column(overflow="fold")
        sources = iter(passage.sources)
        for line in passage.lines:
            label, text = str(line.label), str(line.text)
            if label:
                source = next(sources, "")
                cell = Text.assemble(plain(text), (source and plain(f" ({source})"), "dim"))
                listed.add_row(Text(plain(label)), cell)
            else:
                rendered.append(Padding.indent(Text(plain(text), overflow="fold"), 2))
        if listed.row_count:
            rendered.append(Padding.indent(listed, 2))
    with out.capture() as captured:
        out.print(*rendered[1:], sep="\n")
    # Rich pads every line to the width of its block.
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n", flush=True)
