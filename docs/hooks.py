"""For MkDocs: the README is the site's first page, and the files that pages link to are copied in."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

_ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(((?:\.\./)*)\.\./((?:examples|bpc|bench|tests|gpu_pricing)/[^)#]+)\)")
# As mkdocstrings writes one in a signature, which its filters do not reach.
_PRIVATE_KEYWORD = re.compile(
    r'<span class="p">,</span> <span class="n">_\w+</span><[^>]+>=</span><[^>]+>None</span>'
)


def on_files(files: Any, config: Any) -> Any:
    texts = [Path(page.abs_src_path).read_text() for page in files.documentation_pages()]
    for name in {"LICENSE", *(link[2] for text in texts for link in _OUTSIDE.finditer(text))}:
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(_ROOT / name)))
    readme = (
        (_ROOT / "README.md").read_text().replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)")
    )
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](\1\2.txt)", markdown)


def on_page_content(html: str, **_: Any) -> str:
    return _PRIVATE_KEYWORD.sub("", html)
