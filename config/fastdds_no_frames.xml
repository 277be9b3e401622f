<?xml version="1.0" encoding="UTF-8"?>
<!-- fastdds.xml for a node that handles no frames, and so needs no large segment.
     A starting process can miss our answer to its own announcement, and then waits for our next.
     After the stock 3 s, our first send to it may sleep for 0.33 s. See docs/middleware.md. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>icnlm_shared_memory</transport_id>
      <type>SHM</type>
      <!-- A peer's first send to this process can sleep for a third of this. -->
      <healthy_check_timeout_ms>300</healthy_check_timeout_ms>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>icnlm_udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="icnlm" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>icnlm_shared_memory</transport_id>
        <transport_id>icnlm_udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
