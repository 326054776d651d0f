// Builds elements. A string only ever becomes text, so no name can become markup.

function fill(element, properties, children) {
  for (const [key, value] of Object.entries(properties ?? {})) {
    if (key.startsWith('on')) element.addEventListener(key.slice(2), value);
    else if (key === 'style') Object.entries(value).forEach(([name, setting]) => element.style.setProperty(name, setting));
    else if (value !== false && value != null) element.setAttribute(key, value === true ? '' : value);
  }
  return put(element, children);
}

// put replaces an element's children. It leaves out false, null and undefined.
export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(child => child !== false && child != null));
  return element;
}

export const h = (tag, properties, ...children) => fill(document.createElement(tag), properties, children);
export const svg = (tag, properties, ...children) => fill(document.createElementNS('http://www.w3.org/2000/svg', tag), properties, children);

// spelledOut shows the characters that would hide or reorder text.
export const spelledOut = text =>
  text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, c => '\\u' + c.codePointAt(0).toString(16).padStart(4, '0'));

// foreign is for text that somebody else chose.
export const foreign = text => h('bdi', null, spelledOut(text));

// prose shows a message of the gateway's, in which commands stand between backticks. It leaves out which blob a call was for.
export const prose = text => text.replace(/\b(put|get|stat|list|delete) (check-)?[0-9a-f]{32}\S*: /g, '').split('`').map((part, i) =>
  i % 2 ? h('code', null, spelledOut(part)) : part.split('\n').map(spelledOut).join('\n'));

const paths = {
  overview: 'M12 3l8 3v6c0 4.5-3.2 7.8-8 9-4.8-1.2-8-4.5-8-9V6zM8.5 12l2.5 2.5 4.5-5',
  alert: 'M12 4l9.5 16h-19zM12 10v4.500M12 17.200v.1',
  folder: 'M3 6h6l2 2.500h10V19H3z',
  file: 'M6 3h8l5 5v13H6zM14 3v5h5',
  backends: 'M3.5 4.500h17v6h-17zM3.5 13.500h17v6h-17zM7 7.500h.1M7 16.500h.1',
  peers: 'M12 3a9 9 0 100 18 9 9 0 000-18zM3 12h18M12 3c-4.5 5-4.5 13 0 18M12 3c4.5 5 4.5 13 0 18',
  policies: 'M4 6h4M12 6h8M4 12h10M18 12h2M4 18h2M10 18h10M10 4v4M16 10v4M8 16v4',
  keys: 'M8 11a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM11.2 12.300L20 3.500M16.5 7l3 3',
  members: 'M9 4a3.5 3.5 0 100 7 3.5 3.5 0 000-7zM2.5 20c.5-4 3-6 6.5-6s6 2 6.5 6M16 4.500a3.3 3.3 0 010 6.200M18 14.500c2 .8 3.2 2.6 3.5 5.5',
  settings: 'M12 9a3 3 0 100 6 3 3 0 000-6zM12 2.500l8.2 4.750v9.500L12 21.500l-8.2-4.750v-9.500z',
  chat: 'M4 5h16v11H10l-4.5 4v-4H4z',
  upload: 'M12 16V4M7 9l5-5 5 5M4 16v4h16v-4',
  download: 'M12 4v12M7 11l5 5 5-5M4 16v4h16v-4',
};

export const icon = name => svg('svg', { class: 'icon', viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: paths[name] }));
