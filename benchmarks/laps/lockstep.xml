<?xml version="1.0"?>
<params name="lockstep" type="robotdef">
  <section name="Robots">
    <section name="index">
      <section name="0">
        <attstr name="name" val="lockstep"/>
        <attstr name="car name" val="car1-trb1"/>
        <attnum name="race number" val="1"/>
      </section>
    </section>
  </section>
</params>
