// Caiman's document types. Their DTDs lie on Solaris systems and are never fetched, so their rules are stated here.

export interface Attribute {
  readonly required?: true;
  readonly choices?: readonly string[];
  readonly default?: string;
}

export interface Rule {
  /** In order. `a|b` is either; `?` marks what is optional, `*` any number, and `+` one or more. */
  readonly children?: string;
  /** The order of the children is free. */
  readonly unordered?: true;
  readonly text?: true;
  readonly attributes?: Readonly<Record<string, Attribute>>;
  /** Its content is not looked at. */
  readonly opaque?: true;
}

export type Grammar = Readonly<Partial<Record<string, Rule>>>;

const optional: Attribute = {};
const required: Attribute = { required: true };
/** The first choice is the default. */
const oneOf = (...choices: string[]): Attribute => ({ choices, default: choices[0] });
const offByDefault = oneOf("false", "true");
const onByDefault = oneOf("true", "false");
const flag: Attribute = { required: true, choices: ["true", "false"] };

const TEXT: Rule = { text: true };
const NAMED: Rule = { attributes: { name: required } };
const OPTIONS: Rule = { children: "option+" };
const ACTIONS = ["create", "delete", "preserve"];
const MEMBERSHIP = { in_zpool: optional, in_vdev: optional };

const TARGET: Grammar = {
  target: { children: "disk* logical?", attributes: { name: optional } },
  disk: {
    children: "disk_name|disk_prop|disk_keyword|iscsi? gpt_partition|partition|slice* gharial?",
    attributes: { whole_disk: offByDefault, ...MEMBERSHIP },
  },
  disk_name: {
    attributes: { name: required, name_type: oneOf("ctd", "volid", "devpath", "devid", "receptacle", "wwn") },
  },
  disk_prop: { attributes: { dev_type: optional, dev_vendor: optional, dev_chassis: optional, dev_size: optional } },
  disk_keyword: { attributes: { key: { required: true, choices: ["boot_disk"] } } },
  iscsi: { opaque: true },
  gpt_partition: {
    children: "size?",
    attributes: {
      name: required,
      action: oneOf(...ACTIONS),
      force: offByDefault,
      part_type: { default: "solaris" },
      ...MEMBERSHIP,
    },
  },
  partition: {
    children: "size? slice*",
    attributes: {
      name: optional,
      action: oneOf(...ACTIONS, "use_existing_solaris2"),
      part_type: { default: "191" },
      ...MEMBERSHIP,
    },
  },
  slice: {
    children: "size?",
    attributes: {
      name: required,
      action: oneOf(...ACTIONS),
      force: offByDefault,
      is_swap: offByDefault,
      ...MEMBERSHIP,
    },
  },
  size: { attributes: { val: required, start_sector: optional } },
  logical: { children: "zpool*", attributes: { noswap: offByDefault, nodump: offByDefault } },
  zpool: {
    children: "vdev* filesystem* zvol* pool_options? dataset_options? be? gharial?",
    // Caiman's own tests do not keep to this order.
    unordered: true,
    attributes: {
      name: required,
      action: oneOf(...ACTIONS, "use_existing"),
      is_root: offByDefault,
      mountpoint: optional,
    },
  },
  vdev: {
    attributes: {
      name: required,
      redundancy: oneOf("mirror", "raidz", "raidz1", "raidz2", "raidz3", "spare", "log", "logmirror", "cache", "none"),
    },
  },
  filesystem: {
    children: "options?",
    attributes: { name: required, action: oneOf(...ACTIONS), mountpoint: optional, in_be: offByDefault },
  },
  zvol: {
    children: "options? size",
    attributes: { name: required, action: oneOf(...ACTIONS, "use_existing"), use: oneOf("none", "swap", "dump") },
  },
  be: { ...NAMED, children: "options?" },
  options: OPTIONS,
  pool_options: OPTIONS,
  dataset_options: OPTIONS,
  option: { attributes: { name: required, value: required } },
};

const SOFTWARE: Grammar = {
  software: {
    children: "destination? source* software_data* gharial?",
    attributes: {
      name: optional,
      type: oneOf("IPS", "SVR4", "CPIO", "P5I", "ARCHIVE", "IMAGE", "DU", "P5P", "DEB", "LIVE"),
    },
  },
  destination: { children: "image|dir" },
  image: {
    children: "facet* img_type? property*",
    attributes: {
      action: oneOf("create", "use_existing"),
      index: offByDefault,
      ssl_key: optional,
      ssl_cert: optional,
      img_root: optional,
    },
  },
  img_type: { attributes: { completeness: { required: true, choices: ["full", "partial"] }, zone: offByDefault } },
  facet: { text: true, attributes: { set: onByDefault } },
  property: { text: true, attributes: { val: flag } },
  source: { children: "publisher|dir|file+" },
  publisher: { children: "origin+ mirror*", attributes: { name: optional } },
  origin: NAMED,
  mirror: NAMED,
  dir: { attributes: { path: required } },
  file: { attributes: { uri: required } },
  software_data: {
    children: "name|reject*",
    attributes: { action: oneOf("install", "uninstall", "avoid", "unavoid", "unpack"), size: optional },
  },
  name: TEXT,
  reject: TEXT,
};

const BUILD: Grammar = {
  dc: { children: "distro" },
  distro: {
    children: "distro_spec? target+ software* execution configuration* gharial?",
    attributes: { name: required, add_timestamp: offByDefault, http_proxy: optional },
  },
  distro_spec: { children: "img_params*" },
  img_params: { children: "media_im|vm_im" },
  media_im: { children: "boot_mods? max_size?" },
  vm_im: {},
  max_size: { children: "size" },
  execution: { children: "checkpoint+", attributes: { stop_on_error: onByDefault } },
  checkpoint: {
    children: "args? kwargs?",
    attributes: { name: required, mod_path: required, checkpoint_class: required, desc: optional, log_level: optional },
  },
  args: TEXT,
  kwargs: { children: "arg|arglist+" },
  arg: { ...NAMED, text: true },
  arglist: { ...NAMED, children: "argitem+" },
  argitem: TEXT,
};

export const MANIFEST_GRAMMAR: Grammar = {
  auto_install: { children: "ai_instance" },
  ai_instance: {
    children: "boot_mods? target? software* add_drivers? configuration* source* gharial?",
    attributes: { name: optional, http_proxy: optional, auto_reboot: offByDefault },
  },
  add_drivers: { opaque: true },
  configuration: {
    children: "validation?",
    attributes: { name: required, source: required, dest: optional, type: oneOf("user", "network", "sysconf", "zone") },
  },
  validation: { attributes: { path: optional, args: optional, on_error: { default: "stop" } } },
  boot_mods: { children: "boot_entry*", attributes: { title: optional, timeout: optional } },
  boot_entry: {
    children: "title_suffix kernel_args?",
    attributes: { default_entry: offByDefault, insert_at: oneOf("end", "start") },
  },
  title_suffix: TEXT,
  kernel_args: TEXT,
  gharial: TEXT,
  ...TARGET,
  ...SOFTWARE,
  ...BUILD,
};

const VALUE_LISTS = [
  "astring",
  "ustring",
  "boolean",
  "count",
  "integer",
  "host",
  "hostname",
  "net_address",
  "net_address_v4",
  "net_address_v6",
  "fmri",
  "uri",
  "time",
  "opaque",
].map((type) => `${type}_list`);

/** These say how SMF runs a service. */
export const SMF_MECHANICS = [
  "single_instance",
  "restarter",
  "dependency",
  "dependent",
  "method_context",
  "exec_method",
  "notification_parameters",
  "stability",
  "template",
];

const SERVICE_PARTS = `property_group|${SMF_MECHANICS.join("|")}*`;
const PROPERTY = { name: required, type: optional, override: optional, delete: optional };

export const PROFILE_GRAMMAR: Grammar = {
  service_bundle: {
    children: "service|service_bundle* gharial?",
    attributes: { type: { required: true, choices: ["profile"] }, name: optional },
  },
  service: {
    children: `instance* create_default_instance? ${SERVICE_PARTS}`,
    unordered: true,
    attributes: { name: required, version: optional, type: optional },
  },
  instance: {
    children: SERVICE_PARTS,
    attributes: { name: required, enabled: { choices: ["true", "false"] }, complete: optional },
  },
  create_default_instance: { attributes: { enabled: flag } },
  property_group: { children: "propval|property|stability*", attributes: PROPERTY },
  propval: { attributes: { ...PROPERTY, value: required } },
  property: { children: `${VALUE_LISTS.join("|")}?`, attributes: PROPERTY },
  value_node: { attributes: { value: required } },
  gharial: TEXT,
  ...Object.fromEntries(VALUE_LISTS.map((name) => [name, { children: "value_node*" }])),
  ...Object.fromEntries(SMF_MECHANICS.map((name) => [name, { opaque: true }])),
};
