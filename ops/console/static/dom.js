// All text reaches the page in text nodes, so nothing that a user types is ever markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return put(document.createElement(tag), text, className);
}

/** For a node that holds only text. It is touched only if it differs, which spares a layout. */
export function put(node, text, className = node.className) {
  if (node.textContent !== text) {
    if (text && node.firstChild) node.firstChild.data = text;
    else node.textContent = text;
  }
  if (node.className !== className) node.className = className;
  return node;
}

/** Makes a table body show `rows`, each a list of [text, class], reusing its cells. */
export function fillRows(body, rows) {
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    cells.forEach(([text, className = ""], column) => {
      put(row.cells[column] ?? row.insertCell(), text, className);
    });
  });
}
