"""Uses the client that openapi-python-client has generated, and prints what it got as JSON.

Usage: generated.py URL
"""

import datetime
import json
import os
import sys

sys.path.insert(0, ".")

from library import AuthenticatedClient
from library.api.book import book_get, book_list, book_remove, book_save, book_update
from library.models import AuthorChange, BookChange, BookNew

client = AuthenticatedClient(base_url=sys.argv[1], token=os.environ["GRISTMILL_TOKEN"])
new = BookNew(name="Ice", published=datetime.date(2020, 1, 2), author=AuthorChange(name="ann"))
saved = book_save.sync(client=client, body=new)
book_update.sync(saved.id, client=client, body=BookChange(pages=120))
page = book_list.sync(client=client, pages_gt=100, published_year=2020, ordering="-name")
row = page.results[0]
seen = [page.count, row.pages, row.published.isoformat(), row.author.name, row.state.value]
book_remove.sync_detailed(saved.id, client=client)
print(json.dumps([*seen, book_get.sync(saved.id, client=client).code]))
