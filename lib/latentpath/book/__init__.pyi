from .claims import at_most as at_most
from .page import Page as Page
from .paragraphs import paragraph as paragraph
