// The parts that pages are made of.

import { query } from './api.js';
import { h, icon, prose, put } from './dom.js';

export const href = (page, parameters) => `#/${page}${query(parameters)}`;
export const heading = (title, ...actions) => h('header', { class: 'heading' }, h('h1', { tabindex: -1 }, title), row(actions));
export const row = (...children) => h('div', { class: 'row' }, children);
export const card = (title, ...children) => h('section', { class: 'card' }, title && h('h2', null, title), children);
export const hint = (...children) => h('p', { class: 'hint' }, children);
export const badge = (tone, text) => h('span', { class: `badge ${tone}` }, text);
export const notice = (tone, ...children) => h('p', { class: `notice ${tone}`, role: tone === 'bad' && 'alert' }, children);
export const loading = () => h('div', { class: 'loading', role: 'status', 'aria-label': 'Loading' }, h('div'), h('div'), h('div'));
export const empty = (picture, title, text, ...actions) =>
  h('div', { class: 'empty' }, icon(picture), h('h2', null, title), h('p', null, text), row(actions));
export const failure = (error, retry) =>
  h('div', { role: 'alert' }, empty('alert', 'That did not load', prose(error.message), button('Try again', retry)));
export const facts = (...pairs) => h('dl', { class: 'facts' }, pairs.filter(Boolean).map(([term, value]) => [h('dt', null, term), h('dd', null, value)]));
export const meter = (label, value, max) => h('progress', { 'aria-label': label, value, max: Math.max(max, 1) });

// table becomes a list of cards on a phone. A column with no title holds actions.
export function table(titles, rows) {
  return h('table', null,
    h('thead', null, h('tr', null, titles.map(title => h('th', { scope: 'col' }, title || h('span', { class: 'unseen' }, 'Actions'))))),
    h('tbody', null, rows.map(cells => h('tr', null, cells.map((cell, i) => h('td', { 'data-title': titles[i], class: !titles[i] && 'actions' }, cell))))));
}

// clearToasts leaves those that report a failure.
const clearToasts = () => document.querySelectorAll('#toasts .toast:not(.bad)').forEach(old => old.remove());

export function toast(text, tone = 'good') {
  const element = h('div', { class: `toast ${tone}` }, h('span', null, prose(text)), button('Close', () => element.remove(), 'quiet'));
  clearToasts();
  document.getElementById('toasts').append(element);
  if (tone !== 'bad') setTimeout(() => element.remove(), 5000);
}

// busy runs one action at a time. It does not disable the control, which would lose the focus.
async function busy(control, action, onError) {
  if (control.ariaBusy === 'true') return;
  control.ariaBusy = 'true';
  try {
    await action();
  } catch (error) {
    onError(error);
  } finally {
    control.ariaBusy = null;
  }
}

export function button(label, action, kind = '') {
  const element = h('button', { type: 'button', class: kind, onclick: () => busy(element, action, error => toast(error.message, 'bad')) }, label);
  return element;
}

let fields = 0;

// field is a labelled input, or given `options` a select, or given `rows` a text area.
export function field(label, name, { help, options, rows, ...properties } = {}) {
  const id = `field-${++fields}`;
  const common = { id, name, 'aria-describedby': help && `${id}-help`, ...properties };
  let control = h(rows ? 'textarea' : 'input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', rows, ...common });
  if (options) control = h('select', common, options.map(([value, text]) => h('option', { value, selected: value === properties.value }, text)));
  return h('div', { class: `field ${properties.type ?? ''}` }, h('label', { for: id }, label), control, help && h('small', { id: `${id}-help` }, help));
}

export const valuesOf = element => Object.fromEntries(new FormData(element));

// form shows what submit returns, or its error, above the buttons. submit gets the values, and the name of the button.
export function form(children, buttons, submit) {
  const outcome = h('div', { 'aria-live': 'polite' });
  const element = h('form', {
    onsubmit(event) {
      event.preventDefault();
      busy(event.submitter ?? element, async () => {
        put(outcome);
        put(outcome, await submit(valuesOf(element), event.submitter?.dataset.name));
      }, error => put(outcome, notice('bad', prose(error.message)))).then(() => outcome.scrollIntoView({ block: 'nearest' }));
    },
    oninput: () => put(outcome),
  }, children, outcome, row(buttons));
  return element;
}

export const submitter = (label, kind = 'primary', name) => h('button', { class: kind, 'data-name': name }, label);

// dialog gives build a function that closes it.
export function dialog(title, build) {
  const id = `dialog-${++fields}`;
  const element = h('dialog', { 'aria-labelledby': id, onclose: () => element.remove() });
  const close = () => element.close();
  document.body.append(put(element, h('h2', { id }, title), build(close)));
  element.showModal();
  return close;
}

export const tell = (title, ...children) => dialog(title, close => [children, row(button('Done', close, 'primary'))]);

// ask is a dialog with a form. It closes once submit has succeeded, and then passes the result to after.
export function ask(title, children, label, submit, { kind, after } = {}) {
  dialog(title, close => form(children, [submitter(label, kind), button('Cancel', close)], async values => {
    const result = await submit(values);
    close();
    await after?.(result);
  }));
}

// confirm starts on Cancel, so that a stray Enter destroys nothing.
export function confirm(title, text, label, action, after) {
  ask(title, h('p', null, text), label, action, { kind: 'danger', after });
  document.querySelector('dialog:last-of-type button[type=button]').focus();
}

export function copyable(text, label = 'Copy') {
  const block = h('pre', { tabindex: 0 }, text);
  const copy = button(label, async () => {
    getSelection().selectAllChildren(block);
    // Plain HTTP on another machine has no clipboard API.
    await (navigator.clipboard?.writeText(text) ?? document.execCommand('copy'));
    copy.textContent = 'Copied';
    setTimeout(() => { copy.textContent = label; }, 2000);
  });
  return h('div', { class: 'copyable' }, block, copy);
}

// later is a part of a page that loads by itself.
export function later(load) {
  const element = h('div');
  const run = () => {
    put(element, loading());
    load().then(content => put(element, content), error => put(element, failure(error, run)));
  };
  run();
  return element;
}
