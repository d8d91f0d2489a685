<group title="Attendre Configuration">
  <p>
    These apply if the bridge has
    <ref table="Bridge" column="other_config" key="attendre"/> set.
  </p>

  <column name="other_config" key="attendre-peer" type='{"type": "boolean"}'>
    Attendre's commands are sent and obeyed on this interface.  Set it on both
    ends of a link between Attendre switches, and on every member of a bond.
    Never set it toward a host: whoever can send to a peer can hold traffic.
    The default is <code>false</code>.
  </column>

  <column name="other_config" key="attendre-transit-wait"
          type='{"type": "integer", "minInteger": 0, "maxInteger": 3600000}'>
    A table miss on this interface waits this many milliseconds for an entry
    before it raises its one packet-in.  Set it between switches, under a
    controller that installs whole paths and knows nothing of Attendre.  The
    default is 0.
  </column>
</group>
