// The queue of uploads, which goes on from page to page.

import { upload } from '../lib/api.js';
import { foreign, h, prose, put } from '../lib/dom.js';
import { count, size } from '../lib/format.js';
import { button, hint, meter, toast } from '../lib/ui.js';

const atOnce = 3;
let batch;

// filesIn returns [name, file] for all that was dropped, with what is in folders.
export async function filesIn(transfer) {
  const entries = [...transfer.items].filter(item => item.kind === 'file').map(item => [item.webkitGetAsEntry(), item.getAsFile()]);
  const found = [];
  async function walk(entry) {
    if (entry.isFile) return found.push([entry.fullPath.slice(1), await new Promise((done, fail) => entry.file(done, fail))]);
    const reader = entry.createReader();
    for (let more; (more = await new Promise((done, fail) => reader.readEntries(done, fail))).length;) {
      for (const child of more) await walk(child);
    }
  }
  try {
    for (const [entry, file] of entries) await (entry?.isDirectory ? walk(entry) : found.push([file.name, file]));
  } catch (error) {
    toast(`Nothing was uploaded, because a folder cannot be read: ${error.message}`, 'bad');
    return [];
  }
  return found;
}

export function enqueue(safe, path, files) {
  if (!files.length) return;
  if (!batch || batch.stop.signal.aborted || !batch.running && !batch.failed) {
    batch = { waiting: [], running: 0, files: 0, stored: 0, failed: 0, bytes: 0, sent: 0, notes: [], stop: new AbortController() };
  }
  for (const [name, file] of files) {
    batch.waiting.push({ safe, name: path + name, file });
    batch.files++;
    batch.bytes += file.size;
  }
  while (batch.running < atOnce && batch.waiting.length) work(batch);
  draw(batch);
}

async function work(own) {
  own.running++;
  for (let next; !own.stop.signal.aborted && (next = own.waiting.shift());) {
    const { safe, name, file } = next;
    let sent = 0;
    const advance = to => {
      own.sent += to - sent;
      sent = to;
      own.bar?.setAttribute('value', own.sent);
    };
    try {
      const stored = await upload({ safe, name }, file, advance, own.stop.signal);
      own.stored++;
      if (stored.kept_as) own.notes.push([foreign(name), ' held something else, which is now ', foreign(stored.kept_as), '.']);
      dispatchEvent(new Event('uploaded'));
    } catch (error) {
      own.failed++;
      own.notes.unshift([foreign(name), ': ', prose(error.message)]);
    }
    advance(file.size);
    draw(own);
  }
  own.running--;
  draw(own);
}

function draw(own) {
  if (own !== batch) return;
  const panel = document.getElementById('uploads');
  const whole = own.stored === own.files;
  const title = own.running ? `Uploading: ${own.stored} of ${count(own.files, 'file')}, ${size(own.bytes)}`
    : whole ? `Stored ${count(own.files, 'file')}` : `Stored only ${own.stored} of ${count(own.files, 'file')}`;
  const dismiss = () => {
    batch = null;
    put(panel);
  };
  own.bar = meter('Upload', own.sent, own.bytes);
  put(panel, h('div', { class: `toast ${own.running ? '' : whole ? 'good' : 'bad'}`, role: 'status' },
    h('div', null, h('strong', null, title), own.running > 0 && own.bar, own.notes.slice(0, 5).map(note => hint(note))),
    own.running ? button('Cancel', () => own.stop.abort(), 'quiet') : button('Close', dismiss, 'quiet')));
}

addEventListener('beforeunload', event => batch?.running && event.preventDefault());
