import pytest

from papers.files.folders import files_in
from papers.lab import outputs
from papers.publish import catalogue
from papers.resources import BOOK


@pytest.mark.site
@pytest.mark.parametrize("chapter", catalogue.chapters())
def test_the_list_of_a_chapters_files_is_up_to_date(chapter):
    written = set(files_in(BOOK / "chapters" / chapter))
    around = {f"{chapter}.html", f"{chapter}.ipynb", "parameters.yaml", "run.json"}
    assert written - around == set(outputs.chapter_files(chapter)), "run `make notebooks`"
