// Who else may use a safe, and joining another owner's.

import { call, get } from '../lib/api.js';
import { foreign, h } from '../lib/dom.js';
import { ask, badge, button, card, confirm, copyable, empty, field, heading, hint, href, notice, row, table, tell, toast } from '../lib/ui.js';

const roles = {
  read: 'Read: sees every file', add: 'Add: also adds files', admin: 'Admin: also deletes, and manages members',
  superadmin: 'Superadmin: also changes the rules', repair: 'Repair: keeps it healthy, and reads nothing',
};

export default async function members({ parameters, refresh }) {
  const [safes, me] = await Promise.all([get('/safes/details'), get('/id')]);
  const safe = safes.find(other => other.name === parameters.safe) ?? safes.find(other => other.members > 1) ?? safes[0];
  const join = () => ask('Join a safe', [
    field('Access string', 'access', { rows: 5, required: true, help: 'A member makes one for your id.' }), field('Call it', 'name', { help: 'Optional.' }),
  ], 'Join', ({ access, name }) => call('POST', '/joined', { name }, access), {
    after(joined) {
      location.hash = href('members', { safe: joined.name });
      toast(`Joined ${joined.name}. Check with its creator that their id is the one shown here.`);
    },
  });
  return [
    heading('Members', button('Join a safe', join)),
    safe ? await roster(safe, safes, me, refresh) : card(null, empty('members', 'No safe to share yet', 'Make one under Files, and then let other owners in here.')),
    card('Your id', hint('Whoever wants to let you into a safe needs it. It is no secret.'), copyable(me)),
  ];
}

async function roster(details, safes, me, refresh) {
  const safe = details.name;
  const list = await get('/safe/members', { safe });
  const manages = details.role.endsWith('admin');
  const access = async member => {
    const made = await call('POST', '/safe/access', { safe, member });
    const opened = made.mirrors.filter(mirror => mirror.credentials).map(mirror => mirror.name);
    tell('Send this to the member', h('p', null, 'Only that member can open it.'), copyable(made.access),
      opened.length > 0 && notice('warn', 'It holds your credentials for ', foreign(opened.join(', ')), '. With them a member could damage anything stored there.'));
  };
  const grant = (member = '', role = 'read') => ask(member ? 'Change the role' : 'Add a member', [
    field('Their id', 'member', { required: true, value: member, readonly: member !== '', help: 'From their Members page. Check it with them over a channel that you trust.' }),
    field('Role', 'role', { options: Object.entries(roles), value: role }),
  ], 'Save', values => call('POST', '/safe/members', { safe, ...values }), { after: granted => Promise.all([refresh(), member || access(granted.id)]) });
  const revoke = member => confirm('Remove this member?', 'The safe gets new keys, so they can read nothing that is added from now on. They keep what they could read.',
    'Remove', () => call('DELETE', '/safe/members', { safe, member }), refresh);
  const leave = () => confirm('Leave this safe?', 'This gateway forgets it. Its files stay with the other members.', 'Leave', () => call('DELETE', '/joined', { name: safe }), refresh);
  const sync = async () => {
    const { problems } = await call('POST', '/safe/sync', { safe });
    toast(problems[0] ?? 'It is up to date.', problems.length ? 'bad' : 'good');
    await refresh();
  };
  return card(null,
    h('div', { class: 'filters' },
      field('Safe', 'safe', { options: safes.map(other => [other.name, other.name]), value: safe, onchange(event) { location.hash = href('members', { safe: event.target.value }); } }),
      row(list.length > 1 && button('Sync now', sync), details.joined && button('Leave', leave), manages && button('Add a member', () => grant(), 'primary'))),
    table(['Member', 'Role', ''], list.map(({ id, role, creator }) => [
      [h('code', null, id), ' ', id === me && badge('', 'You'), ' ', creator && badge('', 'Creator')], roles[role]?.split(':')[0] ?? 'Removed',
      manages && !creator && id !== me && role && row(button('Access string', () => access(id)), button('Role', () => grant(id, role)), button('Remove', () => revoke(id))) || '',
    ])));
}
